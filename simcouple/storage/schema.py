"""The store's SQL schema. A change raises `FORMAT` and comes with a migration."""

APPLICATION_ID = int.from_bytes(b"SimC")
FORMAT = 3

VERDICTS = """TABLE verdicts (
    study       INTEGER PRIMARY KEY,
    evaluations INTEGER NOT NULL,   -- how many trials had ended
    verdict     TEXT NOT NULL       -- JSON: the optimizer's winner of a noisy study, and how sure
)"""

WITHDRAWALS = """TABLE IF NOT EXISTS withdrawals (
    result      INTEGER PRIMARY KEY,    -- a wrong result, which is no longer used
    reason      TEXT NOT NULL,          -- forgotten, corrected or damaged
    replacement INTEGER                 -- the result that corrects it
)"""

TRIAL_RUNS = """TABLE IF NOT EXISTS trial_runs (
    study     INTEGER NOT NULL,     -- the runs of a trial with cases, in place of trials.result
    number    INTEGER NOT NULL,
    case_name TEXT NOT NULL,
    result    INTEGER NOT NULL,
    PRIMARY KEY (study, number, case_name)
) WITHOUT ROWID"""

ARCHIVES = """TABLE IF NOT EXISTS archives (
    id          INTEGER PRIMARY KEY,    -- it names the zip file of what the solver wrote
    key         BLOB NOT NULL,          -- a hash of solver and params
    solver      TEXT NOT NULL,          -- the model's fingerprint without `post` and `outputs`
    version     TEXT NOT NULL,
    params      TEXT NOT NULL,
    seed        INTEGER,
    checksum    TEXT NOT NULL,          -- of the zip file; empty once that is pruned
    bytes       INTEGER NOT NULL,
    duration    REAL NOT NULL,
    failed_with TEXT NOT NULL,          -- the model that failed to read it, if the last one did
    UNIQUE (key, seed, id)              -- this makes the index
)"""

NEW_TABLES = {2: [VERDICTS], 3: [WITHDRAWALS, TRIAL_RUNS, ARCHIVES]}
"""What each format has added. A reader, which changes no file, makes them as temporary tables."""

TABLES = f"""
BEGIN;

-- The cache: successful runs only. None is ever deleted, but one may be withdrawn.
CREATE TABLE results (
    id       INTEGER PRIMARY KEY,
    key      BLOB NOT NULL,     -- a hash of model and params
    model    TEXT NOT NULL,     -- the fingerprint; ends in "/study id" if it is not to be shared
    version  TEXT NOT NULL,     -- of the tool
    params   TEXT NOT NULL,     -- JSON
    seed     INTEGER,           -- NULL for a deterministic model, or if unknown
    outputs  TEXT NOT NULL,     -- JSON: a number, {{value, error}} or {{times, values}} by name,
                                -- or the reason in words why it is undefined
    duration REAL NOT NULL,
    source   TEXT NOT NULL      -- run, check, eval, import, or correction: an eval that
                                -- replaced another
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
    labels       TEXT NOT NULL,     -- JSON: the simulator's and the optimizer's names; units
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

-- The results in a study's space that were stored when it began.
CREATE TABLE warm_starts (
    study  INTEGER NOT NULL REFERENCES studies,
    result INTEGER NOT NULL REFERENCES results,
    PRIMARY KEY (study, result)
) WITHOUT ROWID;

CREATE {VERDICTS};

CREATE {WITHDRAWALS};
CREATE {TRIAL_RUNS};
CREATE {ARCHIVES};

PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
