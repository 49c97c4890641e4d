"""Withdrawing wrong results from the cache, and from every study that used them.

A withdrawn result stays in its table. It is only marked, in the table `withdrawals`.
"""

from collections.abc import Mapping
from sqlite3 import Connection
from typing import Literal

from simcouple.interfaces.stop_reason import StopReason

Reason = Literal["forgotten", "corrected", "damaged"]

IN_USE = "id NOT IN (SELECT result FROM withdrawals)"
"""An SQL condition on the table `results`."""

_REOPEN = "UPDATE trials SET status = NULL, result = NULL, cached = 0"
_RESTS_ON_VALUES = (StopReason.CONFIDENT, StopReason.CONDITION)


def withdraw(db: Connection, results: Mapping[int, int | None], reason: Reason) -> list[int]:
    """Mark results, each with its replacement or None. Return the studies that had used them."""
    rows = ((result, reason, replacement) for result, replacement in results.items())
    db.executemany("INSERT OR IGNORE INTO withdrawals VALUES (?, ?, ?)", rows)
    return sorted({*_reopen_replays(db, results), *update_studies(db)}) if results else []


def update_studies(db: Connection) -> set[int]:
    """Give the studies each withdrawn result's replacement, or else let them run it again."""
    replacements = dict(db.execute("SELECT result, replacement FROM withdrawals"))
    used = "WHERE result IN (SELECT result FROM withdrawals)"
    changed: dict[int, bool] = {}
    for table in ("trials", "trial_runs"):
        query = f"SELECT study, number, result FROM {table} {used}"
        for study, number, old in db.execute(query).fetchall():
            new, trial = _latest(old, replacements), "WHERE study = ? AND number = ?"
            change = f"UPDATE {table} SET result = ? {trial} AND result = ?"
            db.execute(change, (new or old, study, number, old))
            # A trial that failed on a formula may well succeed with the corrected outputs.
            keep = f"UPDATE trials SET cached = 1 {trial} AND ? AND status = 'ok'"
            is_lost = not db.execute(keep, (study, number, new is not None)).rowcount
            changed[study] = changed.get(study, False) or is_lost
            if is_lost:
                db.execute(f"{_REOPEN} {trial}", (study, number))
                db.execute(f"DELETE FROM trial_runs {trial}", (study, number))
    for study, old in db.execute(f"SELECT study, result FROM warm_starts {used}").fetchall():
        new = _latest(old, replacements)
        changed[study] = changed.get(study, False) or new is None
        if new is not None:
            db.execute("INSERT OR IGNORE INTO warm_starts VALUES (?, ?)", (study, new))
    db.execute(f"DELETE FROM warm_starts {used}")
    for study, has_lost_one in changed.items():
        _retract_conclusions(db, study, has_lost_one)
    return set(changed)


def apply_old_corrections(db: Connection) -> None:
    """Apply the corrections by `eval` that stores up to format 2 kept from their studies."""
    pairs = db.execute(
        "SELECT old.id, max(new.id) FROM results new JOIN results old ON old.key = new.key "
        "WHERE new.source = 'eval' AND new.seed IS NULL AND old.seed IS NULL AND old.id < new.id "
        "AND old.outputs != new.outputs AND (old.version = new.version OR old.source = 'import') "
        "GROUP BY old.id"
    ).fetchall()
    db.executemany("UPDATE results SET source = 'correction' WHERE id = ?", (p[1:] for p in pairs))
    withdraw(db, dict(pairs), "corrected")


def _latest(result: int | None, replacements: dict[int, int | None]) -> int | None:
    """Return the end of a chain of replacements. In merged stores it may be a ring: None."""
    for _ in range(len(replacements) + 1):
        if result not in replacements:
            return result
        result = replacements[result]
    return None


def _reopen_replays(db: Connection, results: Mapping[int, object]) -> set[int]:
    """Reopen the offline trials that copied these results or interpolated between them."""
    offline = db.execute("""SELECT id, identity FROM studies WHERE instr(identity, '"offline"')""")
    if not (studies := offline.fetchall()):
        return set()
    outputs: dict[str, set[str]] = {}
    for result in results:
        for model, text in db.execute("SELECT model, outputs FROM results WHERE id = ?", (result,)):
            outputs.setdefault(model.partition("/")[0], set()).add(text)
    anywhere, changed = set().union(*outputs.values()), set()
    for study, identity in studies:
        own = set().union(*(texts for model, texts in outputs.items() if model in identity))
        for number, text, replayed, fidelity in db.execute(
            "SELECT number, outputs, replayed, fidelity FROM trials "
            "WHERE study = ? AND status = 'ok' AND result IS NULL",
            (study,),
        ).fetchall():
            wrong = anywhere if fidelity else own  # A fidelity has a fingerprint of its own.
            is_mixed = replayed == "interpolated" or '"cases": {' in identity
            if text in wrong or (wrong and is_mixed):
                db.execute(f"{_REOPEN} WHERE study = ? AND number = ?", (study, number))
                changed.add(study)
    for study in changed:
        _retract_conclusions(db, study, has_lost_one=True)
    return changed


def _retract_conclusions(db: Connection, study: int, has_lost_one: bool) -> None:
    db.execute("DELETE FROM verdicts WHERE study = ?", (study,))
    db.execute(
        "UPDATE studies SET stop_reason = ? WHERE id = ? AND stop_reason IS NOT NULL "
        "AND (? OR stop_reason IN (?, ?))",
        (StopReason.REVISED, study, has_lost_one, *_RESTS_ON_VALUES),
    )
