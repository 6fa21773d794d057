"""set cluster."""

from ermcli.errors import StataError
from ermcli.inference.replication.cluster import connected, count_threads
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Text, command
from ermcli.wording import counted


@command("set cluster", "Send replications to the Dask scheduler at an address; off brings them back", Text(), raw=True)
def set_cluster(session: Session, call: Call) -> None:
    address = call.arguments.strip()
    if address == "off":
        session.settings.cluster = ""
        return
    if not address.rpartition(":")[2].isdecimal():
        raise StataError(198, "set cluster needs off, or a scheduler's address with its port, as in tcp://host:8786")
    with connected(address) as client:
        threads = count_threads(client)
    session.settings.cluster = address
    session.console.print(f"(replications go to {address}, which now has {counted(threads, 'worker thread')})")
