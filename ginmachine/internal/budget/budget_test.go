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
		e := b.AddEndpoint()
		for i := range 50_000 {
			ip := netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)})
			e.Spend(t.Context(), Sender{ip, ip}, func() Result { return Result(i % 3) })
			// Two accounts for each failure that two allowances permit, and some for their refill.
			time.Sleep(10 * time.Millisecond)
			if accounts := len(b.refused.accounts) + len(e.outage.accounts) + len(e.waiting); accounts > 5*allowanceSize {
				t.Fatalf("%d accounts after %d addresses", accounts, i)
			}
		}
	})
}
