package budget

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestAddressesAreForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New()
		for i := range 50_000 {
			ip := netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)})
			b.Spend(t.Context(), ip, ip, func() Result { return Result(i % 3) })
			// Two accounts for each failure that two allowances permit, and some for their refill.
			if time.Sleep(10 * time.Millisecond); len(b.accounts) > 5*allowanceSize {
				t.Fatalf("%d accounts after %d addresses", len(b.accounts), i)
			}
		}
	})
}
