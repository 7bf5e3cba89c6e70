"""Everything that one running page is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache

from jpeak.outputs import Templates
from jpeak.report.layout import Layout, load_layout
from jpeak.review.access.oidc import SignOn
from jpeak.review.access.passwords import PasswordCheck
from jpeak.review.access.sessions import Sessions
from jpeak.review.desk import Desk, User
from jpeak.review.operations import Operations
from jpeak.statements import Statements

_packaged_layout = cache(load_layout)


@dataclass(frozen=True)
class Study:
    """A folder of ECGs under review. Whoever has the link's token may read, under a name that they give."""

    token: str
    reader: User  # without a name until one is given
    labels: str  # the file of the decisions
    blind: bool
    unreadable: Mapping[str, str]  # file to cause
    known_readers: Callable[[], Sequence[str]]


@dataclass(frozen=True)
class Host:
    """The service gives logins and `operations`; `jpeak review` gives a `study`."""

    desk: Desk
    sessions: Sessions
    port: int  # browsers share cookies between the ports of a machine, so it goes into their names
    report_fault: Callable[[Exception], None]
    templates: Callable[[], Templates] = Templates
    zone: tzinfo | None = None  # of signing times; None is the machine's
    https: bool = False
    has_sample: bool = False
    shadow: bool = False  # the service sends nothing
    passwords: PasswordCheck | None = None
    sign_on: SignOn | None = None
    operations: Operations | None = None
    study: Study | None = None

    @property
    def statements(self) -> Statements | None:
        return self.templates().statements

    @property
    def layout(self) -> Layout:
        return self.templates().layout or _packaged_layout()

    @property
    def blind(self) -> bool:
        return self.study is not None and self.study.blind
