-- Deletes old runs and keys. $1 is a JSON list of jobs. $2 is how many runs each
-- job keeps, and $3 how many keys.
--
-- It deletes the oldest first, and at most 1,000 of each kind, so that it stays
-- quick after a backlog has built up. Later calls delete the rest.
WITH asked AS (
	SELECT job, last_run, last_key FROM cron_jobs WHERE job = ANY (ARRAY(SELECT json_array_elements_text($1::text::json)))
), old_runs AS (
	SELECT old.ctid FROM asked, LATERAL (
		SELECT ctid FROM cron_runs WHERE job = asked.job AND seq <= last_run - $2::bigint ORDER BY seq FOR UPDATE SKIP LOCKED
	) AS old LIMIT 1000
), expired_keys AS (
	SELECT old.ctid FROM asked, LATERAL (
		SELECT ctid FROM cron_keys WHERE job = asked.job AND expires <= {now} ORDER BY expires FOR UPDATE SKIP LOCKED
	) AS old LIMIT 1000
), surplus_keys AS (
	SELECT old.ctid FROM asked, LATERAL (
		SELECT ctid FROM cron_keys WHERE job = asked.job AND seq <= last_key - $3::bigint ORDER BY seq FOR UPDATE SKIP LOCKED
	) AS old LIMIT 1000
), removed_runs AS (
	DELETE FROM cron_runs WHERE ctid = ANY (ARRAY(TABLE old_runs))
)
DELETE FROM cron_keys WHERE ctid = ANY (ARRAY(TABLE expired_keys UNION TABLE surplus_keys))
