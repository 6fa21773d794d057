"""A window that shows the plots made at the prompt.

It is a process of its own, so that neither the prompt nor a long fit waits for it. Run as a program, it reads the paths
of pictures from its input, a line each, and ends with that input.
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread

_READY = "ready"


class PlotWindow:
    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self._can_open = sys.platform in ("darwin", "win32") or bool(os.environ.get("DISPLAY"))

    def show(self, picture: Path) -> bool:
        """Whether a window shows the PNG file. One that the user has closed is opened again."""
        if self._can_open and (self._process is None or self._process.poll() is not None):
            self._open()
        if self._process is None or self._process.stdin is None:
            return False
        try:
            print(picture, file=self._process.stdin, flush=True)
        except OSError:
            return False
        return True

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.terminate()
            with suppress(OSError):
                process.communicate()

    def _open(self) -> None:
        self.close()
        self._process = subprocess.Popen(
            [sys.executable, "-I", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            encoding="utf-8",
            start_new_session=True,  # Ctrl-C at the prompt is not meant for it
        )
        assert self._process.stdout is not None
        if self._process.stdout.readline().strip() != _READY:  # there is no Tk, or the display does not answer
            self._can_open = False
            self.close()


def _run_window() -> None:
    import tkinter

    root = tkinter.Tk()
    root.title("ermcli graph")
    picture = tkinter.PhotoImage()
    tkinter.Label(root, image=picture, borderwidth=0).pack()
    paths: SimpleQueue[str] = SimpleQueue()

    def read() -> None:
        for line in sys.stdin.buffer:
            paths.put(line.decode().strip())
        paths.put("")

    def refresh() -> None:
        while not paths.empty():
            if not (path := paths.get()):
                root.destroy()
                return
            picture.configure(file=path, width=0, height=0)
            root.deiconify()
        root.after(100, refresh)

    Thread(target=read, daemon=True).start()
    print(_READY, flush=True)
    refresh()
    root.mainloop()
    os._exit(0)  # the reading thread may still hold the input


if __name__ == "__main__":
    _run_window()
