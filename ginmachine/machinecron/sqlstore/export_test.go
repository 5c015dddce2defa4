package sqlstore

import (
	"database/sql"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func NewPostgres(db *sql.DB, prefix string, limits store.Limits) store.Backend {
	return newPostgres(db, tables{prefix}, limits)
}

func NewSQLite(db *sql.DB, limits store.Limits) store.Backend { return newSQLite(db, tables{}, limits) }

var DistinctJobs = distinctJobs[string]

// NewSweeper returns what a store calls after a failure.
func NewSweeper(db *sql.DB) func(failure error) { return newSweeper(db).after }
