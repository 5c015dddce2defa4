package budget

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheQueueIsLimitedForAClientForAPeerAndInAll(t *testing.T) {
	for name, tc := range map[string]struct {
		from             func(int) Sender
		started, waiting int64
	}{
		"one client": {from: oneClient, started: 20, waiting: 1000},
		"one proxy":  {from: behindProxy, started: 30, waiting: 1500},
		"many peers": {from: manyPeers, started: 40, waiting: 2000},
	} {
		inBubble(t, name, func(t *testing.T) {
			e := New().AddEndpoint()
			calls := hold(t, e, 2100, tc.from)
			calls.want(t, tc.started, 2100-tc.started-tc.waiting)
			calls.end(int(tc.started), Refused)
			calls.want(t, tc.started, 2100-tc.started)
			wantCount(t, "the addresses still counted as waiting", len(e.waiting), 0)
		})
	}
}

func TestAPlaceInTheQueueIsFreeOnceItsWaiterHasStarted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := New().AddEndpoint()
		first := hold(t, e, 20+maxClientWaiters, oneClient)
		first.end(3, Approved)
		first.want(t, 23, 0)
		hold(t, e, 5, oneClient).want(t, 0, 2)
	})
}

func TestAWaiterGivesUpAfterFourSecondsOfSilenceOrTwelveInAll(t *testing.T) {
	for name, tc := range map[string]struct {
		answersFor time.Duration
		want       time.Duration
	}{
		"Clerk is silent":       {want: 4 * time.Second},
		"Clerk falls silent":    {answersFor: 3 * time.Second, want: 7 * time.Second},
		"Clerk keeps answering": {answersFor: time.Minute, want: 12 * time.Second},
	} {
		inBubble(t, name, func(t *testing.T) {
			e, began := New().AddEndpoint(), time.Now()
			hold(t, e, 40, oneClient) // half of them wait, and take what the allowance refills
			late := hold(t, e, 1, oneClient)
			for late.denied.Load() == 0 && time.Since(began) < time.Minute {
				if time.Since(began) <= tc.answersFor {
					e.Call(ending(Approved))
				}
				sleep(time.Second)
			}
			if got := time.Since(began); got != tc.want {
				t.Errorf("it gave up after %s, want %s", got, tc.want)
			}
		})
	}
}

func TestAWaiterWhoseContextEndsGivesUpAloneAndAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, began := New().AddEndpoint(), time.Now()
		others := hold(t, e, 25, oneClient)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if e.Spend(ctx, oneClient(0), ending(Approved)) || time.Since(began) != time.Millisecond {
			t.Errorf("it made its call, or took %s", time.Since(began))
		}
		synctest.Wait()
		others.want(t, 20, 0)
	})
}

func TestCallsThatHangAtOneEndpointLeaveAnotherOneCallAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New()
		hanging, idle := b.AddEndpoint(), b.AddEndpoint()
		hold(t, hanging, 20, oneClient)
		hold(t, hanging, 20, manyPeers)
		calls := hold(t, idle, 3, oneClient)
		calls.want(t, 0, 0)
		sleep(time.Second)
		calls.want(t, 1, 0)
		hanging.Call(ending(Unanswered)) // which looks at every waiter again
		synctest.Wait()
		calls.want(t, 1, 0)
		calls.end(1, Approved)
		calls.want(t, 2, 0)
	})
}

func TestTheEndOfACallStartsAWaiterAtAnotherEndpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New()
		first := hold(t, b.AddEndpoint(), allowanceSize, manyPeers)
		second := hold(t, b.AddEndpoint(), 1, someoneElse)
		second.want(t, 0, 0)
		first.end(1, Approved)
		second.want(t, 1, 0)
	})
}

func TestWhileCallsHangTheRefillStartsNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls := hold(t, New().AddEndpoint(), 50, manyPeers)
		sleep(3 * time.Second)
		calls.want(t, allowanceSize, 0)
	})
}
