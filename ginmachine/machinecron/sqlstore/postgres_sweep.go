package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"golang.org/x/time/rate"
)

const (
	// connectTimeout leaves time to pass over a silent host, and to reach a far one.
	connectTimeout = 10 * time.Second
	// holdFor keeps a connection from a sweep's other checks, so that each gets another.
	holdFor = 100 * time.Millisecond
)

// leaveIfReadOnly ends its own session on a server that takes no writes. That works
// through any pool or bouncer, where the driver would only put the connection back.
const leaveIfReadOnly = `SELECT pg_terminate_backend(pg_backend_pid()) WHERE current_setting('transaction_read_only') = 'on'`

// sweeper checks all idle connections at once after a call has failed, so that no
// later call meets one that is silent or leads to a standby. It also opens a new
// one, which may take longer than a call can wait.
type sweeper struct {
	db         *sql.DB
	onRefusals rate.Sometimes
	// A sweep borrows the good connections too, so the call that follows it has to
	// connect. Where that is what takes too long, not every call may follow one.
	onTimeouts rate.Sometimes
}

func newSweeper(db *sql.DB) *sweeper {
	return &sweeper{db: db, onRefusals: rate.Sometimes{Interval: time.Second}, onTimeouts: rate.Sometimes{Interval: 5 * time.Second}}
}

func (s *sweeper) after(failure error) {
	sometimes := &s.onRefusals
	if errors.Is(failure, context.DeadlineExceeded) {
		sometimes = &s.onTimeouts
	}
	sometimes.Do(func() {
		for range s.db.Stats().Idle + 1 {
			go s.checkConnection()
		}
	})
}

func (s *sweeper) checkConnection() {
	ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
	defer cancel()
	conn, err := s.db.Conn(ctx)
	if err != nil {
		return
	}
	defer conn.Close() //nolint:errcheck // it only goes back to the pool
	if _, err := conn.ExecContext(ctx, leaveIfReadOnly); err == nil {
		time.Sleep(holdFor)
	}
}
