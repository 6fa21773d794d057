"""Commands that make, change, label and show the data in memory."""

COMMANDS = {
    "generate": ["Generate", "replace", "clonevar"],
    "egen.command": ["egen"],
    "derived": ["range", "cumul", "ipolate", "separate", "winsor2"],
    "mkspline": ["mkspline"],
    "lists": [
        *(f"vl {task}" for task in ("set", "move", "CREate", "MODify", "SUBstitute")),
        *(f"vl {task}" for task in ("rebuild", "drop", "clear", "dir", "List")),
    ],
    "rows": ["drop", "keep", "set OBs", "insobs"],
    "input": ["INPut"],
    "sort": ["SOrt", "gsort"],
    "order": ["order", "aorder", "MOVe"],
    "rename": ["REName", "renpfix"],
    "recode": ["recode"],
    "missing_codes": ["mvdecode", "mvencode"],
    "encode": ["ENcode", "DECode"],
    "strings": ["destring", "tostring", "split"],
    "storage": ["compress", "recast", "FORMat"],
    "duplicates": [*(f"duplicates {task}" for task in ("Report", "List", "Examples", "Tag", "drop")), "isid"],
    "labels": [
        *(f"LAbel {task}" for task in ("DAta", "VARiable", "DEfine", "VALues", "DIr", "List", "copy", "drop", "SAve")),
        "numlabel",
    ],
    "languages": ["LAbel LANGuage"],
    "characteristics": ["char", "char DEfine", "char List", "char REName"],
    "notes": ["NOTEs", "NOTEs List", "NOTEs replace", "NOTEs drop", "NOTEs renumber", "NOTEs search"],
    "fvset": ["fvset Base", "fvset Design", "fvset clear", "fvset report"],
    "time_settings": ["tsset", "xtset", "tsfill", "iis", "tis"],
    "describe": ["Describe", "ds", "lookfor"],
    "listing": ["List"],
}
READ_AHEAD = ["input"]
