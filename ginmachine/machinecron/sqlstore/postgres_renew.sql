-- Extends leases. $1 is a JSON list of store.Lease, and $2 is a lease's length in ms.
--
-- It returns a row for each lease that its run still holds. The last column is
-- false if another transaction has locked the job's row, so that it was skipped.
WITH held AS (
	SELECT asked.job, asked.run_id
	FROM json_to_recordset($1::text::json) AS asked (job text, run_id text),
	LATERAL (SELECT FROM cron_jobs WHERE job = asked.job AND owner = asked.run_id AND lease_ends > {now} LIMIT 1) AS found
), renewed AS (
	-- Each row exists and is locked, so this only updates. Unlike an UPDATE with
	-- a join, it always finds the rows by their key.
	INSERT INTO cron_jobs (job, lease_ends)
	SELECT held.job, {now} + $2::bigint
	FROM held,
	LATERAL (SELECT FROM cron_jobs WHERE job = held.job AND owner = held.run_id FOR UPDATE SKIP LOCKED) AS locked
	ON CONFLICT (job) DO UPDATE SET lease_ends = excluded.lease_ends
	RETURNING job
)
SELECT job, run_id, job IN (SELECT job FROM renewed) FROM held
