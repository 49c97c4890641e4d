"""Migrating cache keys and study identities from an earlier release's digests to today's."""

from sqlite3 import Connection

from simcouple.storage.cache_key import key_digest
from simcouple.storage.store import Store


def needs_rekeying(store: Store, former: str, current: str) -> bool:
    if former in ("", current):
        return False
    studies = store.database.rows("SELECT 1 FROM studies WHERE instr(identity, ?)", former)
    return bool(studies) or store.cache.has_results(former)


def rekey(store: Store, former: str, current: str) -> None:
    """Replace a model's or an optimizer's `former` digest with its `current` one, throughout."""

    def update(db: Connection) -> None:
        found = db.execute("SELECT id, model, params FROM results WHERE instr(model, ?)", (former,))
        for id_, old, params in found.fetchall():
            model = old.replace(former, current)
            change = "UPDATE results SET model = ?, key = ? WHERE id = ?"
            db.execute(change, (model, key_digest(model, params), id_))
        names = {"former": former, "current": current}
        db.execute("UPDATE studies SET identity = replace(identity, :former, :current)", names)
        db.execute(
            "UPDATE OR REPLACE models SET fingerprint = :current, "
            "profile = replace(profile, :former, :current) WHERE fingerprint = :former",
            names,
        )

    if needs_rekeying(store, former, current):
        store.database.write(update, durable=True)
