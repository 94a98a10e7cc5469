"""The console's window: its pages, and what is on every one of them: the menus, the strip of live tests, and STOP."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QComboBox, QMainWindow, QSizePolicy, QStackedWidget, QWidget

from labdaq import __version__
from labdaq.errors import Fault, InputError
from labdaq.gui import menus
from labdaq.gui.appearance import ALARM, Appearance
from labdaq.gui.background import in_background
from labdaq.gui.commissioning import CommissioningPage
from labdaq.gui.dialogs import Question
from labdaq.gui.exports import Exports
from labdaq.gui.importing import ImportQuestion
from labdaq.gui.input_guard import InputGuard
from labdaq.gui.lab_files import free_name
from labdaq.gui.link import Link
from labdaq.gui.live import LivePage
from labdaq.gui.next_specimen import set_up_next
from labdaq.gui.positioning import Positioning
from labdaq.gui.review import ReviewPage
from labdaq.gui.sensors import SensorPage
from labdaq.gui.serving import Serving
from labdaq.gui.set_up import SetUpPage
from labdaq.gui.settings_window import SettingsWindow
from labdaq.gui.specimen_record import SpecimenRecord
from labdaq.gui.start import Actions, StartPage
from labdaq.gui.starter import Starter
from labdaq.gui.strip import Strip
from labdaq.gui.watchlist import Watchlist
from labdaq.gui.widgets import button, column, label, row
from labdaq.runner.logs import console_log
from labdaq.runner.setup import Setup
from labdaq.runner.stopping import Stopped, stop_all
from labdaq.storage.read_only import is_being_run

_log = logging.getLogger(__name__)
_POLL_MS = 100  # between updates of the strip, and between checks on a test that is starting
# How long a notice stays on the screen, unless it is replaced or the page changes.
_SHORT_NOTICE_SECONDS = 8  # the answer to a button
_LONG_NOTICE_SECONDS = 600  # an error, or something that is under way
_HEADING_WIDTH, _MARK_WIDTH = 800, 120  # pixels


class Console(QMainWindow):
    def __init__(self, layout: str | None = None) -> None:
        super().__init__()
        self.appearance, self._layout = Appearance(), layout
        self.live: LivePage | None = None
        self.review: ReviewPage | None = None
        self.commissioning: CommissioningPage | None = None
        self._noticed, self._is_shut = 0.0, False
        self.watchlist = Watchlist()
        to_set_up, guarded = (lambda: self.turn_to(self.set_up)), self._guarded
        actions = (self._check, self._rehearse, self._run, self.commission, self._position)
        self.set_up: SetUpPage = SetUpPage(self.appearance, *(partial(guarded, action) for action in actions))
        does = Actions(
            to_set_up, self._trial, self.open, self.resume, self.import_file, self.next_specimen, self.record,
            self.overlay, self.tell,
        )  # fmt: skip
        self.start: StartPage = StartPage(self.appearance, self.watchlist, self.set_up.folder, does)
        self.sensors = SensorPage(self.appearance, self.set_up, to_set_up)
        self.pages = QStackedWidget()
        for page in (self.start, self.set_up, self.sensors):
            self.pages.addWidget(page)
        self._build_frame()
        self._guard = InputGuard(self.stop, self.stop_everything)
        self.starter = Starter(self, self.appearance, self.tell, self.sensors.leave, self.open)
        self.resize(1350, 690)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_POLL_MS)
        self.set_up.told.connect(self._told_by_set_up)
        Exports.of(self.appearance).ended.connect(self._exported)
        self.appearance.changed.connect(self._follow_appearance)
        self.appearance.choose(self.appearance.system, self.appearance.dark)
        self.turn_to(self.start)

    def _build_frame(self) -> None:
        self.mark, self.heading, self.notice = label("", 10, True), label("", 10), label("", 11, True, True)
        self.mark.setStyleSheet("background: #f2c200; color: black; padding: 0 10px;")
        self.mark.setFixedWidth(_MARK_WIDTH)
        # The menu bar makes room for its corner only once, when the mark is hidden.
        policy = self.mark.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self.mark.setSizePolicy(policy)
        self.heading.setFixedWidth(_HEADING_WIDTH)
        self.heading.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        # It always has its two lines, so that a notice moves nothing from under the mouse.
        self.notice.setFixedHeight(2 * self.notice.fontMetrics().lineSpacing())
        self.notice.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.units, self.theme = QComboBox(), QComboBox()
        self.units.addItems(["kN, mm", "kip, in"])
        self.theme.addItems(["Light", "Dark"])
        self.units.currentIndexChanged.connect(
            lambda us: self.appearance.choose("us" if us else "si", self.appearance.dark)
        )
        self.theme.currentIndexChanged.connect(lambda dark: self.appearance.choose(self.appearance.system, bool(dark)))
        self.stop = button("STOP (F12)", self.stop_everything, 16)
        # It has its own key, and a stray space bar must not stop a test.
        self.stop.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.stop.setStyleSheet(f"font-weight: bold; padding: 2px 28px; background: {ALARM}; color: white;")
        self.strip = Strip(self.watchlist, lambda path: self._guarded(lambda: self.attach(path)))
        home, set_up = (
            button(text, partial(self.turn_to, page))
            for text, page in (("Start page", self.start), ("Set-up", self.set_up))
        )
        body, corner = QWidget(), QWidget(self.menuBar())
        rows = column(
            row(home, set_up, (self.strip, 1), self.stop),
            (self.pages, 1),
            row((self.notice, 1), self.units, self.theme),
        )
        rows.setContentsMargins(6, 2, 6, 2)
        rows.setSpacing(2)
        body.setLayout(rows)
        self.setCentralWidget(body)
        corner.setLayout(heading := row(self.heading, self.mark))
        heading.setContentsMargins(0, 0, 6, 0)
        menus.fill(self.menuBar(), self._menus(), self._guarded)
        self.menuBar().setCornerWidget(corner)

    def _menus(self) -> dict[str, list[menus.Entry]]:
        page, recent = self.set_up, self.appearance.recent

        def editing(action: Callable[..., object], *arguments: object) -> None:
            self.turn_to(page)
            action(*arguments)

        def if_editing(action: Callable[[], object]) -> menus.Action:
            return lambda: action() if self.pages.currentWidget() is page else self.tell("That is for the set-up page.")

        def files(kind: str) -> menus.Recent:
            return partial(recent, None, kind), partial(editing, page.choose, kind)

        return {
            "&File": [
                ("&New protocol", "Ctrl+N", partial(editing, page.new, "protocol")),
                ("New &rig", "Ctrl+Shift+N", partial(editing, page.new, "rig")),
                ("&Open a protocol ...", "Ctrl+O", partial(editing, page.browse, "protocol")),
                ("Open a ri&g ...", "Ctrl+Shift+O", partial(editing, page.browse, "rig")),
                ("Recent protocols", files("protocol")),
                ("Recent rigs", files("rig")),
                ("&Save", "Ctrl+S", if_editing(page.save_current)),
                ("Save &as ...", "Ctrl+Shift+S", if_editing(page.save_current_as)),
                None,
                ("Open a r&un ...", "Ctrl+Shift+R", self.start.browse.click),
                ("Recent runs", (recent, self.open)),
                ("&Import data ...", "Ctrl+I", self.start.importing.click),
                None,
                ("&Quit", "Ctrl+Q", self.close),
            ],
            "&Edit": [
                ("&Undo", "Ctrl+Z", if_editing(page.undo)),
                ("&Redo", "Ctrl+Y", if_editing(page.redo)),
                None,
                ("&Settings ...", "Ctrl+,", lambda: SettingsWindow(self, self.appearance, page)),
            ],
            "&View": [
                ("&Start page", "Ctrl+1", partial(self.turn_to, self.start)),
                ("Set-&up", "Ctrl+2", partial(self.turn_to, page)),
                ("&Live view", "Ctrl+3", lambda: self.turn_to(self.live or self.start)),
                ("&Review", "Ctrl+4", lambda: self.turn_to(self.review or self.start)),
            ],
            "&Test": [
                ("&Notes and photographs ...", "Ctrl+P", partial(self._on_shown_run, self.record)),
                ("Save the &figures", "", partial(self._on_shown_run, self._save_figures)),
                ("&Watch in a browser ...", "", lambda: Serving(self, Path(page.folder.text()).absolute())),
                ("Ne&xt specimen", "", partial(self._on_shown_run, self.next_specimen)),
                None,
                ("Stop all tests\tF12", "", self.stop_everything),
            ],
            "&Help": [("&About labdaq", "F1", self._about)],
        }

    def turn_to(self, page: QWidget) -> None:
        if page is not self.sensors:
            self.sensors.leave()
        if self.commissioning and self.commissioning.is_going:
            page = self.commissioning  # its questions must stay in sight while the frame can move
        if page is self.start:
            self.start.refresh()
        self.pages.setCurrentWidget(page)
        self._noticed = 0.0
        self._show_page_facts()

    def open(self, path: Path) -> None:
        self._guarded(lambda: self.attach(path) if is_being_run(path) else self.look_through(path))

    def attach(self, path: Path) -> None:
        self._discard(self.live)
        self.live = None
        review, resume = partial(self._guarded, lambda: self.look_through(path)), partial(self.resume, path)
        self.live = LivePage(Link(path), self.appearance, self._layout, self.tell, review, resume)
        self._add(self.live, path)

    def look_through(self, path: Path, overlaid: Sequence[Path] = ()) -> None:
        page = ReviewPage(path, self.appearance, self.record)
        for other in overlaid:
            page.overlay(other)
        self._discard(self.review)
        self.review = page
        self._add(page, path)

    def resume(self, path: Path) -> None:
        self._guarded(lambda: self.starter.resume(path))

    def overlay(self, paths: Sequence[Path]) -> None:
        self._guarded(lambda: self.look_through(paths[0], paths[1:]))

    def next_specimen(self, earlier: Path) -> None:
        self.turn_to(self.set_up)
        self._guarded(lambda: set_up_next(self.set_up, earlier))

    def record(self, path: Path) -> None:
        def changed() -> None:
            self.start.refresh()
            if self.review and self.review.path == path:
                self.review.read_results()

        self._guarded(lambda: SpecimenRecord(self, path, changed))

    def import_file(self, source: Path) -> None:
        ImportQuestion(self, source, free_name(Path(self.set_up.folder.text()), source.stem, ".db"), self.open)

    def commission(self, *options: str) -> None:
        report = free_name(Path(self.set_up.folder.text()), "commissioning", ".html").resolve()
        self.sensors.leave()
        self._discard(self.commissioning)
        self.commissioning = CommissioningPage(str(self.set_up.rig_file()), report, *options)
        self.pages.addWidget(self.commissioning)
        self.turn_to(self.commissioning)

    def stop_everything(self) -> None:
        """It does not rely on what the window knows: the tests are found afresh, as `labdaq stop --all` finds them."""
        in_background(self, stop_all, self._stopped, partial(self.tell, seconds=_LONG_NOTICE_SECONDS))
        if self.commissioning:
            self.commissioning.stop()
        self.starter.withdraw()
        self.tell("Stopping ...")

    def tell(self, text: str, seconds: float = _SHORT_NOTICE_SECONDS) -> None:
        _log.info("Shown: %s", text)
        self.notice.setText(text)
        self._noticed = time.monotonic() + seconds

    def closeEvent(self, event: QCloseEvent) -> None:
        event.setAccepted(self._is_shut)
        if not self._is_shut:
            QTimer.singleShot(0, self, lambda: self.set_up.after_saving(self._ask_to_close))

    def shut(self) -> None:
        """Close the window with no question."""
        self._is_shut = True
        self._timer.stop()
        self._guard.remove()
        self.watchlist.close()
        self.sensors.leave()
        for page in (self.live, self.review, self.commissioning):
            self._discard(page)
        self.live = self.review = self.commissioning = None
        self.appearance.memory.sync()
        for dialog in self.findChildren(Question):
            dialog.reject()
        self.close()

    def _ask_to_close(self) -> None:
        going = [path.stem for path in dict.fromkeys([*self.watchlist.going, *(s.path for s in self.starter.starts)])]
        lines = [f"{name} goes on when this window is closed." for name in going]
        lines += ["To watch or stop a test, open the console again, or run: labdaq stop --all"] * bool(going)
        if self.commissioning and self.commissioning.is_going:
            lines.append("The commissioning ends when this window is closed.")
        typed_in = (dialog for dialog in self.findChildren(Question) if dialog.isVisible() and dialog.has_typed_work())
        lines += [f'What you typed in "{dialog.windowTitle()}" has not been recorded.' for dialog in typed_in]
        if lines:
            Question(self, "Close the console", "Close the window", self.shut, label("\n".join(lines), 12, wrap=True))
        else:
            self.shut()

    def _stopped(self, runs: list[Stopped]) -> None:
        said = [f"{run.stem} {trouble or 'is stopped.'}" for run, trouble in sorted(runs, key=lambda s: not s.trouble)]
        self.tell(" ".join(said) or "No test is running, and none will start.", _LONG_NOTICE_SECONDS)

    def _on_shown_run(self, action: Callable[[Path], object]) -> None:
        page, chosen = self.pages.currentWidget(), [run.path for run in self.start.table.chosen]
        paths = (
            [page.path] if isinstance(page, ReviewPage) else [page.link.path] if isinstance(page, LivePage) else chosen
        )
        action(paths[0]) if len(paths) == 1 else self.tell("Choose one run on the start page first.")

    def _save_figures(self, path: Path) -> None:
        folder, system = free_name(path.parent, f"{path.stem}-figures", ""), self.appearance.system
        Exports.of(self.appearance).start(path, folder, "report", path, "--units", system, option="--figures")
        self.tell(f"Writing the figures and their data into {folder} ...", _LONG_NOTICE_SECONDS)

    def _told_by_set_up(self, text: str, wrong: bool) -> None:
        if wrong and self.pages.currentWidget() is not self.set_up:
            self.tell(text, _LONG_NOTICE_SECONDS)

    def _exported(self, run: Path, words: str) -> None:
        if self.pages.currentWidget() is not self.review:
            self.tell(words, _LONG_NOTICE_SECONDS)

    def _about(self) -> None:
        about = f"labdaq {__version__}\nF12 stops every test, from any window of the console.\nLog: {console_log()}"
        Question(self, "About labdaq", "Close", bool, label(about, 11)).cancel.hide()

    def _add(self, page: QWidget, path: Path) -> None:
        self.appearance.recent(path)
        self.pages.addWidget(page)
        self.turn_to(page)

    def _discard(self, page: LivePage | ReviewPage | CommissioningPage | None) -> None:
        if page:
            page.leave()
            self.pages.removeWidget(page)
            page.deleteLater()

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (InputError, Fault, OSError, ValueError) as error:
            _log.warning("An action failed.", exc_info=not isinstance(error, InputError))
            self.tell(str(error), _LONG_NOTICE_SECONDS)

    def _follow_appearance(self) -> None:
        for box, on in ((self.units, self.appearance.system == "us"), (self.theme, self.appearance.dark)):
            box.blockSignals(True)
            box.setCurrentIndex(on)
            box.blockSignals(False)

    def _tick(self) -> None:
        self.strip.refresh()
        self.start.follow()
        self.starter.poll()
        self._show_page_facts()

    def _show_page_facts(self) -> None:
        page, facts, name = self.pages.currentWidget(), None, ""
        if isinstance(page, ReviewPage):
            facts, name = page.facts, page.path.name
        elif isinstance(page, LivePage):
            facts, name = page.link.live_data.headline, page.link.path.name
        self.mark.setText(facts.origin.upper() if facts else "")
        self.mark.setVisible(facts is not None and facts.origin != "real")
        heading = f"{name}   {facts.name if facts else ''}"
        self.heading.setText(
            self.heading.fontMetrics().elidedText(heading, Qt.TextElideMode.ElideRight, _HEADING_WIDTH)
        )
        self.setWindowTitle(f"{name} - labdaq" if name else "labdaq")
        if time.monotonic() > self._noticed:
            self.notice.setText("")

    def _check(self) -> None:
        self.sensors.start()
        self.turn_to(self.sensors)

    def _trial(self) -> None:
        """The set-up page is left as it is."""
        demo, folder = Setup.find("demo", "direct-shear"), Path(self.set_up.folder.text())
        self._guarded(lambda: self.starter.rehearse(demo, folder, "adhesive-anchor", "100"))

    def _rehearse(self) -> None:
        page = self.set_up
        assert page.setup
        self.starter.rehearse(
            page.setup, Path(page.folder.text()), page.specimen.currentText(), page.speed.currentText()
        )

    def _run(self) -> None:
        page = self.set_up
        assert page.setup
        # The zeros were taken for this specimen, so they are used up once its test has started.
        self.starter.run(page.setup, Path(page.folder.text()), dict(page.zeros), page.zeros.clear)

    def _position(self) -> None:
        page = self.set_up
        assert page.valid_rig
        run = partial(self.starter.run, folder=Path(page.folder.text()), zeros=dict(page.zeros))
        Positioning(self, self.appearance, page.editors["rig"].source, page.valid_rig, run)
