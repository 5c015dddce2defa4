package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"golang.org/x/time/rate"
)

const (
	// connectTimeout is long enough to give up on a silent host and then reach a distant one.
	connectTimeout = 10 * time.Second
	// holdFor is how long a check keeps its connection, so that each check of a sweep gets a different one.
	holdFor = 100 * time.Millisecond
)

// leaveIfReadOnly ends its own session if the server takes no writes. Only the server
// can do that: closing our end would return the connection to a pool or to PgBouncer.
const leaveIfReadOnly = `SELECT pg_terminate_backend(pg_backend_pid()) WHERE current_setting('transaction_read_only') = 'on'`

// sweeper helps a pool to recover from a failover. After a call has failed, it
// checks all idle connections at once, and drops those that are silent or lead to a
// standby. Otherwise each of them would fail one later call. It also opens a new
// connection, since that may take longer than a call can wait.
type sweeper struct {
	db         *sql.DB
	onRefusals rate.Sometimes
	// A sweep borrows the good connections too, so the next call has to open a new
	// one. If that is what times out, a sweep after every timeout would make every
	// call fail. So these sweeps are rarer.
	onTimeouts rate.Sometimes
}

func newSweeper(db *sql.DB) *sweeper {
	return &sweeper{db: db, onRefusals: rate.Sometimes{Interval: time.Second}, onTimeouts: rate.Sometimes{Interval: 5 * time.Second}}
}

// after starts a sweep, unless one has started recently.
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
