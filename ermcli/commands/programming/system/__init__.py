"""The session and its surroundings: settings, folders, text files, logs and timers."""

COMMANDS = {
    "clear": ["clear"],
    "folders": ["cd", "chdir", "pwd", "erase", "rm", "mkdir", "rmdir", "copy", "TYpe", "dir", "ls"],
    "logs": ["log", "log Close", "log OFf", "log on", "log Query"],
    "settings": ["set"],
    "text_files": ["file Open", "file Write", "file Read", "file Close"],
    "timers": ["timer on", "timer off", "timer clear", "timer list", "sleep"],
    "version": ["VERSion"],
}
