"""`jpeak serve`: links in, a durable state, analysis workers, and a queue for each destination."""

import os

from jpeak.errors import JpeakError

if os.name != "posix":
    raise JpeakError("the service needs Linux or another POSIX system; on Windows, run it under WSL")
