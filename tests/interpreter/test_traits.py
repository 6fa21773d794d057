"""Parallel replications and --check trust the declarations, so each is held to what its handler's code can do."""

import dis
import types
from functools import cache

from ermcli.interpreter.registry import all_commands, entries, load, shapes_lines
from ermcli.syntax import Command, Trait, Wrapping
from ermcli.syntax.blocks import Body

WRITING_FUNCTIONS = {"write_bytes", "write_dta", "replacing", "target", "open"}
WRITING_METHODS = {"write_bytes", "write_text", "unlink", "mkdir", "rmdir", "open"}
READING_FUNCTIONS = {"read_bytes", "read_dataset", "source"}
# A replication may keep these to itself: nothing after it expects to find them.
SCRATCH_STATES = {"HeldResults", "LastTest", "Listed", "Plots", "WebSource"}
# These only arrange for something to happen later, when a program ends or is run.
DEFERRING = {"tempfile", "tempname", "tempvar", "program"}


@cache
def code_of(function):
    """Its instructions, with those of the functions nested in it."""
    codes, found = [function.__code__], []
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
        found += dis.get_instructions(code)
    return found


def reachable(command):
    """The functions among the commands' code that the handler refers to, directly or through others."""
    queue, seen = [command.handler], {}
    for item in queue:
        item = item.handler if isinstance(item, Command) else getattr(item, "__wrapped__", item)
        item = item.__func__ if isinstance(item, classmethod) else item
        if id(item) in seen or not str(getattr(item, "__module__", "")).startswith("ermcli.commands"):
            continue
        seen[id(item)] = item
        if isinstance(item, type):
            queue += vars(item).values()
        elif isinstance(item, types.FunctionType):
            names = [one.argval for one in code_of(item) if one.opname.startswith("LOAD_") and type(one.argval) is str]
            used = [item.__globals__.get(one.argval) for one in code_of(item) if one.opname == "LOAD_GLOBAL"]
            modules = [each for each in used if isinstance(each, types.ModuleType)]
            queue += used + [vars(module).get(name) for module in modules for name in names]
            queue += [cell.cell_contents for cell in item.__closure__ or ()]
    return [item for item in seen.values() if isinstance(item, types.FunctionType)]


def evident_traits(command):
    traits = Trait.NONE
    for function in reachable(command):
        for before, one, after in zip(*(code_of(function)[shift:] for shift in range(3)), strict=False):
            traits |= trait_of(one, "session" in before.argrepr, after)
    # The option saving() implies the trait only in the calls that give it.
    return traits & ~Trait.WRITES_FILES if "saving" in command.syntax.option_by_name else traits


def trait_of(instruction, on_session, following):
    operation, name = instruction.opname, instruction.argval
    if operation == "STORE_ATTR" and on_session:
        return {"data": Trait.CHANGES_DATA, "directory": Trait.CHANGES_SESSION}.get(name, Trait.NONE)
    if operation == "LOAD_GLOBAL" and name in WRITING_FUNCTIONS | READING_FUNCTIONS:
        return Trait.WRITES_FILES if name in WRITING_FUNCTIONS else Trait.READS_FILES
    if operation in ("LOAD_METHOD", "LOAD_ATTR"):
        if name == "state" and on_session and following.argval not in SCRATCH_STATES:
            return Trait.CHANGES_SESSION
        if name in WRITING_METHODS:
            return Trait.WRITES_FILES
    return Trait.NONE


def test_no_declaration_forgets_a_trait():
    commands = [command for command in all_commands() if command.name not in DEFERRING]
    forgotten = {command.name: evident_traits(command) & ~command.traits for command in commands}
    assert {name: traits for name, traits in forgotten.items() if traits} == {}


def test_the_traits_are_evident_in_code_that_has_them():
    found = {command.name: evident_traits(command) for command in all_commands()}
    assert found["estimates save"] & Trait.WRITES_FILES
    assert found["use"] == Trait.READS_FILES | Trait.CHANGES_DATA
    assert found["post"] == Trait.CHANGES_SESSION
    assert found["summarize"] == Trait.NONE


def test_the_reader_knows_every_command_that_shapes_lines():
    for command in map(load, entries()):
        if isinstance(command.block, Body) or isinstance(command.syntax.arguments, Wrapping):
            assert shapes_lines(command.name.split()[0]), f"add the module of {command.name} to READ_AHEAD"
