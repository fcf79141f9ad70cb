// `pg` reads every value as text, and a string cannot hold the largest document in hex.
const SLICE_BYTES = 16 * 2 ** 20

/** The store's SQL. Each operation is one statement, so it is atomic and sees one moment. */
export function statementsFor(schema: string) {
  const [rooms, log, snapshots, ledger] = ['rooms', 'log', 'snapshots', 'ledger'].map(
    (table) => `"${schema}".${table}`,
  )
  const slices = `generate_series(1, greatest(length(content), 1), ${SLICE_BYTES}) AS start`
  const slice = `encode(substring(content FROM start FOR ${SLICE_BYTES}), 'hex')`

  // The snapshot of a new epoch. `renewed` holds the room's row if the epoch did start.
  const startEpoch = `
    INSERT INTO ${snapshots} (room, position, retired, content)
    SELECT room, 1, $3, $4 FROM renewed
    ON CONFLICT (room) DO UPDATE
    SET position = 1, retired = excluded.retired, content = excluded.content
    RETURNING position`

  return {
    /** Takes a key and a cursor. Gives rows of `ReadRow`, in no order. */
    read: `
      WITH head AS (
        SELECT *, CASE WHEN epoch = $2 THEN $3::bigint ELSE 0 END AS known
        FROM ${rooms} WHERE room = $1
      )
      SELECT 'head', head.position, version, encode(coalesce(retired, ''), 'hex'), epoch, NULL
      FROM head LEFT JOIN ${snapshots} USING (room)
      UNION ALL
      SELECT 'snapshot', position, start, ${slice}, NULL, NULL
      FROM ${snapshots}, ${slices}
      WHERE room = $1 AND position > (SELECT known FROM head)
      UNION ALL
      SELECT 'entry', position, start, ${slice}, proposal, (
        SELECT encode(outcome, 'hex') FROM ${ledger}
        WHERE log.proposal IS NOT NULL AND ledger.room = $1 AND ledger.proposal = log.proposal
      )
      FROM ${log}, ${slices}
      WHERE room = $1 AND position > (SELECT known FROM head)`,

    /** The limit keeps the planner from scanning every room in place of looking these up. */
    heads: `
      SELECT place, epoch, position, version
      FROM unnest($1::bytea[]) WITH ORDINALITY AS asked (room, place),
        LATERAL (SELECT * FROM ${rooms} WHERE room = asked.room LIMIT 1) AS found`,

    outcomes: `
      SELECT proposal, encode(outcome, 'hex') FROM ${ledger}
      WHERE room = $1 AND proposal = ANY ($2::text[])`,

    proposals: `SELECT proposal FROM ${ledger} WHERE room = $1`,

    list: `SELECT name FROM ${rooms}`,

    /**
     * Takes a group of appends to distinct rooms ($1 to $5), their entries ($6 to $11), and the
     * entries' bytes end to end. Rooms are locked in the order of their keys, so that no two groups
     * deadlock. Gives the heads of the appends that went through.
     */
    append: `
      WITH appends AS (
        SELECT * FROM unnest($1::bytea[], $2::text[], $3::text[], $4::bigint[], $5::bigint[])
        WITH ORDINALITY AS given (room, name, epoch, size, expected, place)
      ), advanced AS (
        INSERT INTO ${rooms} AS stored (room, name, epoch, position, version)
        SELECT room, name, epoch, size, (expected IS NOT NULL)::integer FROM appends
        WHERE coalesce(expected, 0) = 0 OR (SELECT true FROM ${rooms} WHERE room = appends.room)
        ORDER BY room
        ON CONFLICT (room) DO UPDATE
        SET position = stored.position + excluded.position,
            version = stored.version + excluded.version
        WHERE stored.epoch = excluded.epoch
          AND (excluded.version = 0 OR stored.version = $5[array_position($1, excluded.room)])
        RETURNING room, epoch, position, version
      ), entries AS (
        SELECT room, position - behind AS position, start, size, proposal, outcome
        FROM unnest($6::int[], $7::int[], $8::int[], $9::int[], $10::text[], $11::bytea[])
          AS given (place, behind, start, size, proposal, outcome)
        JOIN advanced ON room = $1[place]
      ), logged AS (
        INSERT INTO ${log} (room, position, proposal, content)
        SELECT room, position, proposal, substring($12::bytea FROM start FOR size) FROM entries
      ), decided AS (
        INSERT INTO ${ledger} (room, proposal, outcome)
        SELECT room, proposal, outcome FROM entries WHERE proposal IS NOT NULL
        ON CONFLICT DO NOTHING
      )
      SELECT place, advanced.epoch, position, version FROM advanced JOIN appends USING (room)`,

    /** Takes a key, an epoch, a position and the content. Appends go on meanwhile. */
    saveSnapshot: `
      WITH head AS (
        SELECT room FROM ${rooms} WHERE room = $1 AND epoch = $2 AND position >= $3 AND $3 > 0
        FOR KEY SHARE
      ), saved AS (
        INSERT INTO ${snapshots} AS stored (room, position, content) SELECT room, $3, $4 FROM head
        ON CONFLICT (room) DO UPDATE SET position = excluded.position, content = excluded.content
        WHERE stored.position < excluded.position
        RETURNING room
      )
      DELETE FROM ${log} WHERE room = (SELECT room FROM saved) AND position <= $3`,

    /** Takes a key, the epoch, the retired ids, the content and a name. Gives a row on success. */
    create: `
      WITH renewed AS (
        INSERT INTO ${rooms} (room, name, epoch, position, version) VALUES ($1, $5, $2, 1, 0)
        ON CONFLICT DO NOTHING
        RETURNING room
      ) ${startEpoch}`,

    /** As `create`, with the expected epoch and position in place of the name. */
    replace: `
      WITH renewed AS (
        UPDATE ${rooms} SET epoch = $2, position = 1, version = 0
        WHERE room = $1 AND epoch = $5 AND position = $6
        RETURNING room
      ), old_log AS (
        DELETE FROM ${log} WHERE room = (SELECT room FROM renewed)
      ), old_ledger AS (
        DELETE FROM ${ledger} WHERE room = (SELECT room FROM renewed)
      ) ${startEpoch}`,
  }
}

export type Statements = ReturnType<typeof statementsFor>

/** `place` counts from 1 among the rooms that were asked for. */
export type HeadRow = [place: string, epoch: string, position: string, version: string]

export type ContentRow = [
  kind: 'snapshot' | 'entry',
  position: string,
  start: string,
  slice: string,
  proposal: string | null,
  outcome: string | null,
]

export type ReadRow =
  | [kind: 'head', position: string, version: string, retired: string, epoch: string, none: null]
  | ContentRow
