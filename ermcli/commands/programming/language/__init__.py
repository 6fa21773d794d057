"""The programming language: macros, branches and loops, programs, do-files and stored results."""

COMMANDS = {
    "assertion": ["ASsert"],
    "by": ["by", "BYSort"],
    "confirm": ["CONFirm"],
    "control": ["if", "else", "while", "FORValues", "foreach", "continue", "Exit", "ERRor", "delimit"],
    "display": ["DIsplay"],
    "do_files": ["do", "run", "include"],
    "ereturn_post": ["ERETurn post", "ERETurn repost"],
    "holding": ["_ESTimates Hold", "_ESTimates Unhold", "_RETurn hold", "_RETurn REStore", "_RETurn drop"],
    "lists": ["levelsof", "unab", "tsunab", "numlist"],
    "macros": ["LOCal", "GLobal", "c_local"],
    "marking": ["marksample", "mark", "markout"],
    "output": ["QUIetly", "Noisily", "CAPture", "nobreak"],
    "postfiles": ["postfile", "post", "postclose", "postutil"],
    "programs": ["PRogram", "PRogram DEfine", "PRogram drop", "PRogram DIr", "PRogram List", "which"],
    "results": [
        *(f"RETurn {task}" for task in ("LOCal", "SCAlar", "MATrix", "clear", "LIst", "add")),
        *(f"ERETurn {task}" for task in ("LOCal", "SCAlar", "MATrix", "clear", "LIst")),
        *(f"SRETurn {task}" for task in ("LOCal", "clear", "LIst")),
        *(f"{name} {kind}" for name in ("RETurn", "ERETurn") for kind in ("hidden", "historical", "visible")),
        "CRETurn List",
    ],
    "scalars": ["SCAlar", "SCAlar DEfine", "SCAlar List", "SCAlar DIr", "SCAlar drop"],
    "syntax": ["syntax"],
    "temporaries": ["tempvar", "tempname", "tempfile", "preserve", "restore"],
    "terms": ["fvexpand", "fvrevar", "tsrevar", "fvunab", "_rmcoll", "_fv_check_depvar"],
    "words": ["gettoken", "TOKENize", "args", "MAcro SHift", "MAcro drop", "MAcro List", "MAcro DIr"],
    "xi": ["xi"],
}
READ_AHEAD = ["control", "output", "programs"]
