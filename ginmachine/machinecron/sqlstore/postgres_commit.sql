-- Makes a batch of changes: see store.Change for the rules.
--
-- $1 is a JSON list of writes, each for a different job. $2, $3 and $4 are how long
-- a lease, a run's ID and an idempotency key last, in ms. It returns a writeResult
-- for each job, but no row for a job whose row another transaction has locked.
--
--   found    locks each job's row
--   judged   decides whether each write can be made
--   made     has those that can, and where in the history their runs go
--   erased   has the undone runs that are the newest, and so leave the history
--
-- The remaining parts write the tables. They use upserts, which find rows by key
-- whatever the planner guesses about the size of the JSON list.
WITH found AS (
	SELECT asked.*, stored.ledger AS stored_ledger, owner, lease_ends, last_run, last_key
	FROM json_to_recordset($1::text::json) AS asked (
		job text, was text, ledger text, step text, run_id text, record text, result text,
		keys text[], began text, moves_fence boolean, token text, was_completed boolean
	),
	LATERAL (SELECT * FROM cron_jobs WHERE job = asked.job FOR UPDATE SKIP LOCKED) AS stored
), judged AS (
	SELECT *, CASE
		WHEN stored_ledger <> was THEN 'stale'
		WHEN step = 'begin' AND lease_ends > {now} THEN 'stale'
		-- A run is not closed as abandoned while it holds its lease.
		WHEN step = '' AND moves_fence AND lease_ends > {now} THEN 'stale'
		WHEN step = 'begin' AND (SELECT max(expires) > {now} FROM unnest(keys || began) AS asked (name), LATERAL (
			SELECT expires FROM cron_keys WHERE job = found.job AND name = asked.name LIMIT 1
		) AS key) THEN 'stale'
		WHEN NOT moves_fence THEN 'made'
		-- A transaction that has called Complete keeps the fence locked until it ends.
		-- Until then nobody can know whether its run has succeeded, so the run stays open.
		ELSE coalesce((
			SELECT CASE WHEN (completed_at > 0) = was_completed THEN 'made' ELSE 'stale' END
			FROM cron_fences WHERE job = found.job FOR UPDATE SKIP LOCKED
		), 'fence_locked')
	END AS write_result
	FROM found
), made AS (
	SELECT *,
		moves_fence OR (step IN ('finish', 'undo') AND owner = run_id) AS frees_lock,
		CASE WHEN step = 'begin' THEN last_run + 1 WHEN step <> '' THEN coalesce((
			SELECT seq FROM cron_runs WHERE job = judged.job AND run_id = judged.run_id ORDER BY seq DESC LIMIT 1
		), last_run + 1) END AS run_seq
	FROM judged WHERE write_result = 'made'
), erased AS (
	SELECT job, run_seq FROM made WHERE step = 'undo' AND run_seq = last_run
), written_jobs AS (
	INSERT INTO cron_jobs (job, ledger, owner, lease_ends, last_run, last_key)
	SELECT job, ledger,
		CASE WHEN step = 'begin' THEN run_id WHEN frees_lock THEN '' ELSE owner END,
		CASE WHEN step = 'begin' THEN {now} + $2::bigint WHEN frees_lock THEN 0 ELSE lease_ends END,
		CASE WHEN job IN (SELECT job FROM erased) THEN last_run - 1 ELSE greatest(last_run, run_seq) END,
		CASE WHEN step = 'finish' THEN last_key + cardinality(keys) ELSE last_key END
	FROM made
	ON CONFLICT (job) DO UPDATE SET ledger = excluded.ledger, owner = excluded.owner,
		lease_ends = excluded.lease_ends, last_run = excluded.last_run, last_key = excluded.last_key
), moved_fences AS (
	INSERT INTO cron_fences (job, token, run_id) SELECT job, token, run_id FROM made WHERE moves_fence
	ON CONFLICT (job) DO UPDATE SET token = excluded.token, run_id = excluded.run_id, completed_at = 0
), written_runs AS (
	INSERT INTO cron_runs (job, seq, run_id, record, result)
	SELECT job, run_seq, run_id, record, result FROM made WHERE step <> '' AND job NOT IN (SELECT job FROM erased)
	ON CONFLICT (job, seq) DO UPDATE SET run_id = excluded.run_id, record = excluded.record, result = excluded.result
), written_keys AS (
	INSERT INTO cron_keys AS old (job, name, seq, record, expires)
	SELECT job, began, NULL, '', {now} + $3::bigint FROM made WHERE step = 'begin'
	UNION ALL
	SELECT job, key.name, last_key + key.nth, record, {now} + $4::bigint
	FROM made, unnest(keys) WITH ORDINALITY AS key (name, nth) WHERE step = 'finish'
	ON CONFLICT (job, name) DO UPDATE SET seq = excluded.seq, record = excluded.record, expires = excluded.expires
	WHERE old.expires <= {now}
), erased_runs AS (
	DELETE FROM cron_runs WHERE (job, seq) IN (SELECT job, run_seq FROM erased)
), erased_run_ids AS (
	DELETE FROM cron_keys WHERE (job, name) IN (SELECT job, began FROM made WHERE step = 'undo')
)
SELECT job, write_result FROM judged
