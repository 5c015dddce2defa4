package store_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestANetworkErrorKeepsItsCauseAndLosesItsAddress(t *testing.T) {
	dial := func(cause error) error {
		return fmt.Errorf("HUSH: %w", &net.OpError{Op: "dial", Net: "unix", Addr: &net.UnixAddr{Name: "/HUSH"}, Err: cause})
	}
	for _, tc := range []struct {
		name string
		err  error
		want string
	}{
		{name: "an unknown host", err: dial(&net.DNSError{Name: "HUSH", Err: "no such host", IsNotFound: true}), want: "dial: lookup of the server's host: no such host"},
		{name: "a failed lookup", err: &net.DNSError{Name: "HUSH", Err: "HUSH is misbehaving"}, want: "dial: lookup of the server's host: failed"},
		{name: "a malformed address", err: dial(&net.AddrError{Addr: "HUSH", Err: "missing port in address"}), want: "dial: missing port in address"},
		{name: "a timeout", err: dial(os.ErrDeadlineExceeded), want: "dial unix: i/o timeout"},
		{name: "another kind of error", err: errors.New("HUSH"), want: "<nil>"},
	} {
		if got := fmt.Sprint(store.WithoutAddress(tc.err)); got != tc.want {
			t.Errorf("%s: got %q, want %q", tc.name, got, tc.want)
		}
	}
}
