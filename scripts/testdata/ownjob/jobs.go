// This is jobs.go as a user leaves it: scripts/starter-test puts it in a copy of the starter.
package main

import (
	"context"
	"database/sql"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

func newJobs(*deps) []machinecron.Job {
	return []machinecron.Job{
		{Name: "mine", Schedule: "@daily", Run: sortMuch},
	}
}

// sortMuch has SQLite sort 10 MB. That is more than its cache holds, so it needs a temp folder.
func sortMuch(ctx context.Context, _ machinecron.Run) (any, error) {
	db, err := sql.Open("sqlite", "file:") // package storeurl links the driver
	if err != nil {
		return nil, err
	}
	defer db.Close()
	_, err = db.ExecContext(ctx, `
		WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < 10000)
		SELECT randomblob(1000) AS noise FROM up ORDER BY noise`)
	return "done", err
}
