package store

import (
	"errors"
	"net"
)

// WithoutAddress returns the network error in err with no host, port or path in
// it, or nil if err has none. In a mistyped URL, any of those can be a part of the
// password. The result is still a *net.OpError, so clients treat it as they would err.
func WithoutAddress(err error) error {
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		nameless := &net.DNSError{Name: "of the server's host", Err: "failed", IsTimeout: lookup.IsTimeout, IsNotFound: lookup.IsNotFound}
		if lookup.IsNotFound {
			nameless.Err = "no such host"
		}
		return &net.OpError{Op: "dial", Err: nameless}
	}
	if malformed, ok := errors.AsType[*net.AddrError](err); ok {
		return &net.OpError{Op: "dial", Err: &net.AddrError{Err: malformed.Err}}
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return &net.OpError{Op: failure.Op, Net: failure.Net, Err: failure.Err}
	}
	return nil
}
