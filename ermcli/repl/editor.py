"""The line editor: its keys, its look and its history."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from platformdirs import user_data_path
from prompt_toolkit import PromptSession
from prompt_toolkit.auto_suggest import AutoSuggestFromHistory
from prompt_toolkit.buffer import Buffer
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.filters import has_focus
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.layout.processors import TabsProcessor
from prompt_toolkit.output import create_output

from ermcli.interpreter.session import Session
from ermcli.repl.completion import completions
from ermcli.repl.highlighting import STYLE, StataLexer

PROMPT, CONTINUATION = ". ", "> "


class Editor:
    def __init__(self, session: Session, is_finished: Callable[[str], bool]) -> None:
        colours = not os.environ.get("NO_COLOR")
        self._output = create_output(always_prefer_tty=True)  # standard error, under `ermcli | tee`
        self._prompt: PromptSession[str] = PromptSession(
            PROMPT,
            multiline=True,
            prompt_continuation=CONTINUATION,
            key_bindings=_keys(is_finished),
            history=_history(),
            enable_history_search=True,
            auto_suggest=AutoSuggestFromHistory() if colours else None,  # without its grey, it would look typed
            completer=_Completer(session),
            complete_while_typing=False,
            lexer=StataLexer(session) if colours else None,
            input_processors=[TabsProcessor(4, " ", " ")],
            style=STYLE,
            enable_suspend=True,
            output=self._output,
        )

    def read(self, reminder: str) -> str:
        """Raises KeyboardInterrupt for Ctrl-C, and EOFError for Ctrl-D."""
        return self._prompt.prompt(rprompt=reminder)

    def more(self) -> int:
        """Wait for a key, and return how many lines it asks for: Enter one, q none, and any other a screenful."""
        keys = KeyBindings()
        screenful = shutil.get_terminal_size().lines - 1
        for key, lines in (("<any>", screenful), ("enter", 1), ("q", 0), ("c-c", 0), ("c-d", 0)):
            keys.add(key)(lambda event, lines=lines: event.app.exit(result=lines))
        question = "--more-- (space goes on, q stops)"
        return PromptSession[int](question, key_bindings=keys, output=self._output, erase_when_done=True).prompt()

    def confirm(self, question: str) -> bool:
        """A second Ctrl-D means yes."""
        try:
            return PromptSession[str](question, output=self._output).prompt().strip().lower() in ("y", "yes")
        except (EOFError, KeyboardInterrupt) as key:
            return isinstance(key, EOFError)


def _keys(is_finished: Callable[[str], bool]) -> KeyBindings:
    keys, editing = KeyBindings(), has_focus("DEFAULT_BUFFER")

    @keys.add("enter", filter=editing)
    def run_or_continue(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None  # keep the choice, and go on typing
        elif is_finished(buffer.text):
            buffer.validate_and_handle()
        else:
            buffer.insert_line_below(copy_margin=False)

    @keys.add("escape", "enter", filter=editing)
    def break_line(event: KeyPressEvent) -> None:
        event.current_buffer.newline()

    @keys.add("tab", filter=editing)
    def indent_or_complete(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        # Keys already waiting mean a paste, in a terminal that does not announce one.
        if not buffer.document.current_line_before_cursor.strip() or event.key_processor.input_queue:
            buffer.insert_text("\t")
        elif buffer.complete_state:
            buffer.complete_next()
        else:
            _complete(buffer)

    return keys


def _complete(buffer: Buffer) -> None:
    """A sole candidate is taken even if it changes what was typed, as the quote before a path does."""
    found = list(buffer.completer.get_completions(buffer.document, CompleteEvent(completion_requested=True)))
    if len(found) == 1:
        buffer.apply_completion(found[0])
    else:
        buffer.start_completion(insert_common_part=True)


class _Completer(Completer):
    def __init__(self, session: Session) -> None:
        self._session = session

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        typed, candidates = completions(self._session, document.text_before_cursor)
        for text, description in candidates.items():
            yield Completion(text, -len(typed), display_meta=description)


class _KeptHistory(FileHistory):
    """Where its file cannot be read or written, the history lasts for this run only."""

    def load_history_strings(self) -> Iterable[str]:
        with suppress(OSError):
            return super().load_history_strings()
        return []

    def store_string(self, string: str) -> None:
        with suppress(OSError, UnicodeError):
            Path(os.fsdecode(self.filename)).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            super().store_string(string)


def _history() -> History:
    try:
        return _KeptHistory(user_data_path("ermcli", appauthor=False) / "history")
    except (OSError, RuntimeError):  # the user has no home folder
        return InMemoryHistory()
