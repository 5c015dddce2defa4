// This file stands in for the app's jobs.go, by way of go build -overlay.
package main

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
)

func newJobs(*deps) []machinecron.Job {
	jobs := []machinecron.Job{
		{Name: "report", Schedule: os.Getenv("REPORT_SCHEDULE"), Run: func(context.Context, machinecron.Run) (any, error) { return "done", nil }},
		{Name: "gated", Schedule: os.Getenv("GATED_SCHEDULE"), CatchUp: time.Hour, Run: gated},
	}
	if os.Getenv("INVOICES") != "" {
		jobs = append(jobs, machinecron.Job{Name: "invoices", Schedule: "CRON_TZ=Europe/Berlin 30 0 * * *", Attempts: 1, Run: gated})
	}
	if driver, url, found := strings.Cut(os.Getenv("BILLS"), " "); found {
		db, _ := sql.Open(driver, url)
		jobs = append(jobs, machinecron.Job{Name: "bill", Schedule: cmp.Or(os.Getenv("BILL_SCHEDULE"), "@every 2s"), CatchUp: time.Hour, RequireTick: true, Run: bill(db)})
	}
	return jobs
}

// gated lasts until the file GATE exists, and fails with its text, if it has one.
func gated(ctx context.Context, run machinecron.Run) (any, error) {
	slog.Info("at the gate", "tick", run.Tick.Unix(), "attempt", run.Attempt)
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		text, err := os.ReadFile(os.Getenv("GATE"))
		if result, isResult := strings.CutPrefix(string(text), "result:"); isResult {
			return result, nil
		}
		if len(text) > 0 {
			return nil, errors.New(string(text))
		}
		if err == nil {
			return "through", nil
		}
	}
	return nil, ctx.Err()
}

// bill writes one row for its tick. Its first run meets the FAULT, such as "kill committed".
func bill(db *sql.DB) func(context.Context, machinecron.Run) (any, error) {
	fault := os.Getenv("FAULT")
	return func(ctx context.Context, run machinecron.Run) (any, error) {
		action, where, _ := strings.Cut(fault, " ")
		fault = ""
		reach := func(place string) {
			if place != where {
				return
			}
			slog.Info("at the fault")
			if action == "wait" {
				_, _ = gated(ctx, run)
				return
			}
			// By way of the shell, so that this file compiles on Windows, which has no SIGSTOP.
			signal := map[string]string{"kill": "KILL", "freeze": "STOP"}[action]
			_ = exec.Command("/bin/sh", "-c", fmt.Sprint("kill -", signal, " ", os.Getpid())).Run()
			time.Sleep(100 * time.Millisecond) // until the signal has taken effect
		}
		ctx = context.WithoutCancel(ctx) // so that only Complete keeps it from committing

		reach("started")
		tx, err := db.BeginTx(ctx, nil)
		if err != nil {
			return nil, err
		}
		defer tx.Rollback()
		if _, err := tx.ExecContext(ctx, fmt.Sprintf("INSERT INTO bills VALUES (%d)", run.Tick.Unix())); err != nil {
			return nil, err
		}
		reach("written")
		if err := sqlstore.Complete(ctx, tx.ExecContext); err != nil {
			return nil, err
		}
		reach("completed")
		err = tx.Commit()
		reach("committed")
		return nil, err
	}
}
