"""Trying a notification target, through the sender that carries the alerts."""

import platform
from collections.abc import Callable

from eluwatch.config import Target
from eluwatch.config.template import slip_in
from eluwatch.daemon.doctor.findings import Attempt, Finding
from eluwatch.daemon.notify import coverage
from eluwatch.daemon.notify.sender import Outcome, Sender
from eluwatch.daemon.store.targets import label

_PATIENCE_S = 60.0
_TITLE = "eluwatch: test message, not an alert"


def begin_target(
    number: int, target: Target, *, send: bool, command: str = "doctor"
) -> Callable[[], Finding]:
    """Starts the trial. What it returns waits for the finding."""
    finding, sender = Finding("notify", label(target.url)), Sender(target.url)
    where = f"[[notify]] number {number}"
    if slip := slip_in(target.url):
        finding.in_settings = True
        finding.problems.append(f"The url of {where} {slip}")
        return lambda: finding
    if sender.problem:
        finding.in_settings = True
        finding.problems.append(
            f"The url of {where} cannot be used: {sender.problem.rstrip('.')}. "
            "In a password, write @ as %40, / as %2F, ? as %3F and # as %23."
        )
        return lambda: finding
    if not send:
        finding.tried = False
        finding.facts.append("Its url is well formed. Nothing was sent.")
        return lambda: finding
    body = (
        f"This is a test, sent by `eluwatch {command}` on the computer {platform.node()}. "
        "It says nothing about any instrument, and needs no action.\n\nAbout this address:\n"
    ) + "\n".join(coverage.what_it_gets(target))
    attempt = Attempt(lambda: sender.send(_TITLE, body, clearing=True), _PATIENCE_S)

    def finished() -> Finding:
        outcome = attempt.result() or Outcome(False, f"no answer within {_PATIENCE_S:g} s")
        if outcome.delivered:
            finding.facts.append("It took a test message. Check that this has arrived, and not as junk.")
        if outcome.error or not outcome.delivered:
            what = "did not reach everyone" if outcome.delivered or outcome.reached else "was not delivered"
            finding.problems.append(
                f"The test message {what}: {(outcome.error or 'no reason was given').rstrip('.')}. "
                f"Alerts would fare the same. Mend the server, or the url of {where}."
            )
        return finding

    return finished
