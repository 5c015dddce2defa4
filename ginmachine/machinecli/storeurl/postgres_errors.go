package storeurl

import (
	"context"
	"crypto/tls"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// errRefused is in the error of a connection that will fail until the URL is corrected.
var errRefused = errors.New("the server refused the URL")

// discreetConnector replaces each failure to connect with an error in our own words.
//
// The errors of pgx and of the server quote the user, the database, the host and
// the options. In a mistyped URL, any of those can hold the password. They would
// show at start, and in the log for as long as the server is down.
type discreetConnector struct {
	driver.Connector
	address string
}

func (c discreetConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, c.explain(err)
	}
	return conn, nil
}

// explain says why a connection has failed. It is a mistake in the URL, unless the
// server did not answer, or answered that it cannot take a connection now.
func (c discreetConnector) explain(err error) error {
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%w: its certificate does not suit the URL's host and sslrootcert: %w", errRefused, untrusted)
	}
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		if mistake := c.mistakeIn(refusal); mistake != "" {
			return fmt.Errorf("%w: %s (SQLSTATE %s)", errRefused, mistake, refusal.Code)
		}
		return fmt.Errorf("the server takes no connection now: it may be starting, stopping or full (SQLSTATE %s)", refusal.Code)
	}
	if outage := outageIn(err); outage != nil {
		return fmt.Errorf("cannot connect to the server: %w", outage)
	}
	// pgx has no type for this error. Under sslmode=prefer it goes on without
	// TLS, and then the failure of that second attempt has been returned above.
	if strings.Contains(err.Error(), "server refused TLS") {
		return fmt.Errorf("%w: it has no TLS, which the URL's sslmode demands", errRefused)
	}
	return fmt.Errorf("%w: it does not offer the kind of login that the URL demands, or it is not PostgreSQL", errRefused)
}

// outageIn returns the part of err that shows an outage, or nil.
func outageIn(err error) error {
	for _, outage := range []error{
		context.Canceled, context.DeadlineExceeded, io.EOF, io.ErrUnexpectedEOF,
		// No host has the role that target_session_attrs asks for, as during a failover.
		pgconn.ErrReadOnlyConnection, pgconn.ErrReadWriteConnection, pgconn.ErrStandbyConnection, pgconn.ErrPrimaryConnection,
	} {
		if errors.Is(err, outage) {
			return outage
		}
	}
	return store.WithoutAddress(err)
}

// outageStates are the SQLSTATEs, or their classes, with which a server says that
// the trouble is its own: a failed connection, a conflict with recovery, a lack of
// resources, a database that is closed for now, a start or stop, and a fault.
var outageStates = []string{"08", "40", "53", "55000", "57", "58", "XX"}

// mistakeIn describes what the server has found wrong with the URL, or returns "" for an outage.
func (c discreetConnector) mistakeIn(refusal *pgconn.PgError) string {
	hasState := func(state string) bool { return strings.HasPrefix(refusal.Code, state) }
	// PgBouncer gives a mistake the same SQLSTATE as an outage, so its words must decide.
	says := func(words string) bool { return strings.Contains(refusal.Message, words) }
	position, option := c.optionIn(refusal.Message)
	switch {
	case hasState("28"), says("authentication failed"), says("no such user"):
		return "authentication failed: check the user and the password, and that the server admits them from here with this sslmode"
	case hasState("3D"), says("no such database"):
		return "it has no such database"
	case says("does not exist"):
		return "its user or its database does not exist"
	case says("unsupported startup parameter"):
		return "PgBouncer does not pass on one of its options: set search_path and the like with ALTER ROLE instead"
	case slices.ContainsFunc(outageStates, hasState):
		return ""
	case position == 0:
		return "it does not allow the user that database, or one of the options"
	case hasState("55P02"): // the server knows the name as one of its settings, so it is no part of a password
		return fmt.Sprintf("%s is a setting of the server, which a URL cannot change (for TLS, write sslmode)", option)
	}
	return fmt.Sprintf("it does not accept option number %d after the ?: check its name and its value", position)
}

// optionIn finds the option of the URL that a server's message quotes. It
// returns its position, counted from 1, and its name, or 0 if there is none.
func (c discreetConnector) optionIn(message string) (position int, name string) {
	_, query, _ := strings.Cut(c.address, "?")
	for i, option := range strings.Split(query, "&") {
		name, _, _ := strings.Cut(option, "=")
		if strings.Contains(message, `parameter "`+name+`"`) {
			return i + 1, name
		}
	}
	return 0, ""
}
