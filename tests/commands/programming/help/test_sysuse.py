def test_loads_an_example(stata):
    assert "job training" in stata("sysuse training")
    assert stata.value("_N") == 3000
    stata("sysuse patients.dta")
    assert stata.value("_N") == 2500


def test_keeps_unsaved_data_unless_told(stata):
    stata("set obs 2\ngenerate x = 1")
    assert stata.fails("sysuse training").code == 4
    assert stata.column("x") == [1, 1]
    stata("sysuse training, clear")
    assert stata.value("_N") == 3000


def test_lists_the_examples(stata):
    assert "3,000 obs" in stata("sysuse dir")
    assert stata.value("r(files)") == "patients.dta training.dta"


def test_explains_that_statas_examples_are_absent_and_finds_a_copy(stata):
    error = stata.fails("sysuse auto")
    assert error.code == 601
    assert "patients and training" in error.message
    assert "did you mean training?" in stata.fails("sysuse traning").message
    stata("set obs 3\ngenerate x = _n\nsave auto\nclear\nsysuse auto")
    assert stata.column("x") == [1, 2, 3]


def test_save_replace_overwrites_no_file(stata):
    stata("sysuse training")
    assert stata.fails("save, replace").code == 198
