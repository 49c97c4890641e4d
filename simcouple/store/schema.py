"""The store's format. A change raises `FORMAT` and comes with a migration."""

APPLICATION_ID = int.from_bytes(b"SimC")
FORMAT = 2

VERDICTS = """TABLE verdicts (
    study       INTEGER PRIMARY KEY,
    evaluations INTEGER NOT NULL,   -- how many trials had ended
    verdict     TEXT NOT NULL       -- JSON: the optimizer's winner of a noisy study, and how sure
)"""

MIGRATIONS = {1: f"BEGIN; CREATE {VERDICTS}; PRAGMA user_version = 2; COMMIT;"}
"""From each older format to the next."""

STAND_INS = {1: f"CREATE TEMPORARY {VERDICTS};"}
"""What lets a reader, which changes no file, see each older format as the next."""

TABLES = f"""
BEGIN;

-- The cache: successful runs only, never changed and never deleted.
CREATE TABLE results (
    id       INTEGER PRIMARY KEY,
    key      BLOB NOT NULL,     -- a hash of model and params
    model    TEXT NOT NULL,     -- the fingerprint; ends in "/study id" if it is not to be shared
    version  TEXT NOT NULL,     -- of the tool
    params   TEXT NOT NULL,     -- JSON
    seed     INTEGER,           -- NULL for a deterministic model, or if unknown
    outputs  TEXT NOT NULL,     -- JSON: a number, {{value, error}} or {{times, values}} by name
    duration REAL NOT NULL,
    source   TEXT NOT NULL      -- the command that stored it: run, eval or import
);
CREATE INDEX results_by_key ON results (key, seed);

-- What a machine without the simulator has to know of each model.
CREATE TABLE models (
    id          INTEGER PRIMARY KEY,    -- the model that was used last has the highest
    fingerprint TEXT NOT NULL,
    declaration TEXT NOT NULL,          -- a digest of a [simulator] table that led to it
    profile     TEXT NOT NULL,          -- JSON: its own parameters, outputs, ...
    UNIQUE (fingerprint, declaration)
);

CREATE TABLE studies (
    id           INTEGER PRIMARY KEY,
    name         TEXT NOT NULL,     -- the study file's name
    identity     TEXT NOT NULL,     -- JSON: model, parameters, objectives, ..., seed
    labels       TEXT NOT NULL,     -- JSON: the simulator's and the optimizer's names
    landmarks    TEXT NOT NULL,     -- JSON: a digest for each named part of the model
    version      TEXT NOT NULL,
    batch        INTEGER NOT NULL,
    first_budget INTEGER NOT NULL,
    budget       INTEGER NOT NULL,
    turn         INTEGER NOT NULL,  -- the study that ran last has the highest
    stop_reason  TEXT
);

CREATE TABLE trials (
    study    INTEGER NOT NULL REFERENCES studies,
    number   INTEGER NOT NULL,
    params   TEXT NOT NULL,
    seed     INTEGER NOT NULL,
    role     TEXT NOT NULL,
    fidelity TEXT,
    status   TEXT,              -- NULL until it ends, then ok, failed or timeout
    result   INTEGER REFERENCES results,
    cached   INTEGER NOT NULL DEFAULT 0,
    failure  TEXT NOT NULL DEFAULT '',
    log_tail TEXT NOT NULL DEFAULT '',
    started  REAL NOT NULL DEFAULT 0,
    duration REAL NOT NULL DEFAULT 0,
    worker   INTEGER,
    outputs  TEXT,              -- offline only, in place of a result, so never in the cache
    replayed TEXT NOT NULL DEFAULT '',
    distance REAL NOT NULL DEFAULT 0,
    PRIMARY KEY (study, number)
) WITHOUT ROWID;

-- Each exchange with the optimizer, so that its state can be rebuilt without storing it.
CREATE TABLE asks (
    id     INTEGER PRIMARY KEY,
    study  INTEGER NOT NULL REFERENCES studies,
    told   TEXT NOT NULL,       -- JSON: the numbers of the trials told just before
    budget INTEGER NOT NULL,
    first  INTEGER NOT NULL,    -- the number of the first trial that it proposed
    wanted INTEGER NOT NULL,
    got    INTEGER NOT NULL
);

-- The earlier results that a study's optimizer started from.
CREATE TABLE warm_starts (
    study  INTEGER NOT NULL REFERENCES studies,
    result INTEGER NOT NULL REFERENCES results,
    PRIMARY KEY (study, result)
) WITHOUT ROWID;

CREATE {VERDICTS};

PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
