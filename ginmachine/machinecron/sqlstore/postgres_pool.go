package sqlstore

import (
	"context"
	"time"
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

// mend checks all idle connections at once after a call has failed, so that no later
// call meets one that is silent or leads to a standby. It also opens a new one,
// which may take longer than a call can wait.
func (p *postgres) mend() {
	p.sweeps.Do(func() {
		for range p.db.Stats().Idle + 1 {
			go p.checkConnection()
		}
	})
}

func (p *postgres) checkConnection() {
	ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
	defer cancel()
	conn, err := p.db.Conn(ctx)
	if err != nil {
		return
	}
	defer conn.Close() //nolint:errcheck // it only goes back to the pool
	if _, err := conn.ExecContext(ctx, leaveIfReadOnly); err == nil {
		time.Sleep(holdFor)
	}
}
