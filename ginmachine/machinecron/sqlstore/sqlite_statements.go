package sqlstore

import (
	"fmt"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// sqliteStatements are the store's statements, with the prefix in front of each table's name.
type sqliteStatements struct {
	version, takeWriteLock, probe, load, owned, renew string

	addJob, resetFence, replaceLedger, moveFence, freeLock, lease, release string
	nextRun, appendRun, updateRun, eraseRun, previousRun                   string
	addRunID, eraseRunID, nextKey, addKey                                  string
	oldRuns, expiredKeys, surplusKeys                                      string
	isCompleted, complete                                                  string
}

func newSQLiteStatements(t tables, limits store.Limits) sqliteStatements {
	// leased is the condition that a job's lease has not expired at the time ?3.
	leased := fmt.Sprintf(`(lease_ends > ?3 AND lease_ends <= ?3 + %d)`, (limits.Lease + clockSlack).Milliseconds())
	// ownedByAsked is the condition that one of the leases in the JSON list ?1 names a job and its owner.
	const ownedByAsked = `(job, owner) IN (SELECT value ->> 'job', value ->> 'run_id' FROM json_each(?1))`
	return sqliteStatements{
		version:       t.prefixed(selectVersion),
		takeWriteLock: t.prefixed(`UPDATE cron_format SET version = version`),
		probe:         t.prefixed(strings.ReplaceAll(probeWrites, "{id}", "0")),
		// ?1 and ?2 are JSON lists of askedJob and askedName, and ?3 is the time. Each row is a
		// loadedRow. CROSS JOIN makes SQLite start from the list and look up rows by key.
		load: t.prefixed(`
			WITH asked AS (
				SELECT value ->> 'n' AS n, value ->> 'job' AS job, value ->> 'history' AS history, value ->> 'results' AS results FROM json_each(?1)
			)
			SELECT n, 'job', 0, CASE WHEN ` + leased + ` THEN owner ELSE '' END, ledger
			FROM asked CROSS JOIN cron_jobs USING (job)
			UNION ALL
			SELECT n, 'completed', completed_at, '', record
			FROM asked CROSS JOIN cron_fences USING (job) CROSS JOIN cron_runs USING (job, run_id) WHERE completed_at > 0
			UNION ALL
			SELECT n, 'run', seq, CASE WHEN results THEN result ELSE '' END, record
			FROM asked CROSS JOIN cron_jobs USING (job) CROSS JOIN cron_runs USING (job) WHERE seq > last_run - history AND seq <= last_run
			UNION ALL
			SELECT value ->> 'n', 'key', 0, name, record
			FROM json_each(?2) CROSS JOIN cron_keys ON job = value ->> 'job' AND name = value ->> 'name' WHERE expires > ?3
			ORDER BY 3 DESC`),
		owned: t.prefixed(`SELECT job, owner FROM cron_jobs WHERE ` + ownedByAsked),
		renew: t.prefixed(`UPDATE cron_jobs SET lease_ends = ?2 WHERE ` + ownedByAsked + ` RETURNING job, owner`),

		addJob:        t.prefixed(`INSERT OR IGNORE INTO cron_jobs (job) VALUES (?)`),
		resetFence:    t.prefixed(`INSERT OR REPLACE INTO cron_fences (job) VALUES (?)`),
		replaceLedger: t.prefixed(`UPDATE cron_jobs SET ledger = ? WHERE job = ? AND ledger = ?`),
		moveFence:     t.prefixed(`UPDATE cron_fences SET token = ?, run_id = ?, completed_at = 0 WHERE job = ? AND (completed_at > 0) = ?`),
		freeLock:      t.prefixed(`UPDATE cron_jobs SET owner = '', lease_ends = 0 WHERE job = ?1 AND (?2 OR NOT ` + leased + `)`),
		release:       t.prefixed(`UPDATE cron_jobs SET owner = '', lease_ends = 0 WHERE job = ? AND owner = ?`),
		lease: t.prefixed(`
			UPDATE cron_jobs SET owner = ?2, lease_ends = ?3 + ?4 WHERE job = ?1 AND NOT ` + leased + ` AND NOT EXISTS (
				SELECT 1 FROM json_each(?5) CROSS JOIN cron_keys ON job = ?1 AND name = value WHERE expires > ?3
			)`),

		nextRun:   t.prefixed(`UPDATE cron_jobs SET last_run = last_run + 1 WHERE job = ?`),
		appendRun: t.prefixed(`INSERT OR REPLACE INTO cron_runs SELECT job, last_run, ?2, ?3, ?4 FROM cron_jobs WHERE job = ?1`),
		updateRun: t.prefixed(`
			UPDATE cron_runs SET record = ?3, result = ?4
			WHERE job = ?1 AND seq = (SELECT seq FROM cron_runs WHERE job = ?1 AND run_id = ?2 ORDER BY seq DESC LIMIT 1)`),
		eraseRun:    t.prefixed(`DELETE FROM cron_runs WHERE job = ?1 AND run_id = ?2 AND seq = (SELECT last_run FROM cron_jobs WHERE job = ?1)`),
		previousRun: t.prefixed(`UPDATE cron_jobs SET last_run = last_run - 1 WHERE job = ?`),

		addRunID:   t.prefixed(`INSERT OR REPLACE INTO cron_keys (job, name, record, expires) VALUES (?, ?, '', ?)`),
		eraseRunID: t.prefixed(`DELETE FROM cron_keys WHERE job = ? AND name = ?`),
		nextKey:    t.prefixed(`UPDATE cron_jobs SET last_key = last_key + 1 WHERE job = ?`),
		addKey: t.prefixed(`
			INSERT INTO cron_keys (job, name, seq, record, expires) SELECT job, ?2, last_key, ?3, ?4 + ?5 FROM cron_jobs WHERE job = ?1
			ON CONFLICT (job, name) DO UPDATE SET seq = excluded.seq, record = excluded.record, expires = excluded.expires WHERE expires <= ?4`),

		oldRuns:     t.prefixed(`DELETE FROM cron_runs WHERE job = ?1 AND seq <= (SELECT last_run FROM cron_jobs WHERE job = ?1) - ?2`),
		expiredKeys: t.prefixed(`DELETE FROM cron_keys WHERE job = ? AND expires <= ?`),
		surplusKeys: t.prefixed(`DELETE FROM cron_keys WHERE job = ?1 AND seq <= (SELECT last_key FROM cron_jobs WHERE job = ?1) - ?2`),

		isCompleted: t.prefixed(`SELECT EXISTS (SELECT 1 FROM cron_fences WHERE job = ? AND completed_at > 0)`),
		// This runs in the job's transaction, and must abort it if the fence refuses. The
		// subquery then gives NULL, which the column job does not allow. OR ROLLBACK makes
		// that error end the whole transaction, as any error does on PostgreSQL.
		complete: t.prefixed(`
			INSERT OR ROLLBACK INTO cron_fences (job, completed_at)
			VALUES ((SELECT job FROM cron_fences WHERE job = '{job}' AND token = '{token}' AND (completed_at = 0 OR {again})), {now})
			ON CONFLICT (job) DO UPDATE SET completed_at = excluded.completed_at`),
	}
}
