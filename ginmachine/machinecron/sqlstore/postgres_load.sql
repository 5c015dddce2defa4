-- Reads a batch of snapshots. $1 is a JSON list of askedJob, and $2 one of askedName.
-- Each row that it returns is a loadedRow.
--
-- Each lookup is a LATERAL subquery with a LIMIT, which makes the planner use the
-- index. It takes any JSON list for 100 rows, and for a join it would scan whole tables.
WITH job AS (
	SELECT asked.n, asked.history, asked.results, found.*
	FROM json_to_recordset($1::text::json) AS asked (n integer, job text, history integer, results boolean),
	LATERAL (SELECT * FROM cron_jobs WHERE job = asked.job LIMIT 1) AS found
)
SELECT 0, 'standby', 0::bigint, '', '' WHERE pg_is_in_recovery()
UNION ALL
SELECT n, 'job', 0, CASE WHEN lease_ends > {now} THEN owner ELSE '' END, ledger
FROM job
UNION ALL
SELECT n, 'completed', fence.completed_at, '', run.record
FROM job,
LATERAL (SELECT * FROM cron_fences WHERE job = job.job AND completed_at > 0 LIMIT 1) AS fence,
LATERAL (SELECT * FROM cron_runs WHERE job = job.job AND run_id = fence.run_id ORDER BY seq DESC LIMIT 1) AS run
UNION ALL
SELECT n, 'run', run.seq, CASE WHEN results THEN run.result ELSE '' END, run.record
FROM job,
LATERAL (SELECT * FROM cron_runs WHERE job = job.job AND seq <= last_run ORDER BY seq DESC LIMIT job.history) AS run
UNION ALL
SELECT n, 'key', 0, found.name, found.record
FROM json_to_recordset($2::text::json) AS asked (n integer, job text, name text),
LATERAL (SELECT * FROM cron_keys WHERE job = asked.job AND name = asked.name LIMIT 1) AS found
WHERE found.expires > {now}
ORDER BY 3 DESC
