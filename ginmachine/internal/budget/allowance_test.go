package budget

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAnAddressThatFailsLeavesPartOfTheAllowanceForOthers(t *testing.T) {
	for name, tc := range map[string]struct {
		from          func(int) Sender
		result        Result
		calls, others int
	}{
		"one client leaves half":           {from: oneClient, result: Refused, calls: 20, others: 20},
		"one proxy leaves a quarter":       {from: behindProxy, result: Refused, calls: 30, others: 10},
		"many peers use it all":            {from: manyPeers, result: Refused, calls: 40, others: 0},
		"unanswered calls count the same":  {from: oneClient, result: Unanswered, calls: 20, others: 20},
		"approved calls use up none of it": {from: oneClient, result: Approved, calls: 1000, others: 1000},
	} {
		inBubble(t, name, func(t *testing.T) {
			e := New().AddEndpoint()
			wantCount(t, "its calls", spendAll(e, tc.from, tc.result), tc.calls)
			wantCount(t, "the calls left for others", spendAll(e, func(n int) Sender { return manyPeers(100 + n) }, tc.result), tc.others)
		})
	}
}

func TestAnAllowanceRefillsByOneASecondUpToItsSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := New().AddEndpoint()
		spendAll(e, manyPeers, Refused)
		sleep(5 * time.Second)
		wantCount(t, "after 5 s", spendAll(e, manyPeers, Refused), 5)
		sleep(time.Hour)
		wantCount(t, "after an hour", spendAll(e, manyPeers, Refused), allowanceSize)
	})
}

func TestAClientThatKeepsFailingStaysInDebt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := New().AddEndpoint()
		for range 300 {
			spendAll(e, oneClient, Refused)
			sleep(time.Second)
		}
		wantCount(t, "the calls left for others", spendAll(e, manyPeers, Refused), 21)
	})
}

func TestAnAddressesUnansweredCallsAreForgottenWithinTwoSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := New().AddEndpoint()
		spendAll(e, oneClient, Unanswered)
		spendAll(e, manyPeers, Unanswered)
		for _, wantCall := range []bool{false, true} {
			sleep(time.Second)
			if got := e.Spend(t.Context(), oneClient(0), ending(Approved)); got != wantCall {
				t.Errorf("got a call: %v, want %v", got, wantCall)
			}
		}
	})
}

func TestTheEndOfOneCallDoesNotForgetAnAddressesOtherCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := New().AddEndpoint()
		calls := hold(t, e, 50, oneClient)
		calls.want(t, 20, 0)
		calls.end(1, Approved)
		calls.want(t, 21, 0)
	})
}

func TestAddressesAreForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New()
		e := b.AddEndpoint()
		for i := range 50_000 {
			e.Spend(t.Context(), manyPeers(i), ending(Result(i%3)))
			time.Sleep(10 * time.Millisecond)
			// Each failure makes two accounts. Two allowances permit failures, and they refill meanwhile.
			if accounts := len(b.refused.accounts) + len(e.outage.accounts) + len(e.waiting); accounts > 5*allowanceSize {
				t.Fatalf("%d accounts after %d addresses", accounts, i)
			}
		}
	})
}
