package budget

import (
	"testing"
	"testing/synctest"
)

func TestEndpointsShareTheAllowanceForRefusalsButNotTheOneForOutages(t *testing.T) {
	for result, wantCall := range map[Result]bool{Refused: false, Unanswered: true} {
		synctest.Test(t, func(t *testing.T) {
			b := New()
			first, second := b.AddEndpoint(), b.AddEndpoint()
			spendAll(first, manyPeers, result)
			if got := second.Spend(t.Context(), someoneElse(0), ending(Approved)); got != wantCall {
				t.Errorf("after result %d: got a call: %v, want %v", result, got, wantCall)
			}
		})
	}
}

func TestOnlyAnAnswerFromTheSameEndpointEndsAnOutage(t *testing.T) {
	for name, tc := range map[string]struct {
		result    Result
		elsewhere bool
		calls     int
	}{
		"an approval":                  {result: Approved, calls: 20},
		"a refusal":                    {result: Refused, calls: 20},
		"one more failure":             {result: Unanswered, calls: 0},
		"an approval from another one": {result: Approved, elsewhere: true, calls: 0},
	} {
		inBubble(t, name, func(t *testing.T) {
			b := New()
			e := b.AddEndpoint()
			spendAll(e, oneClient, Unanswered)
			answering := e
			if tc.elsewhere {
				answering = b.AddEndpoint()
			}
			answering.Call(ending(tc.result))
			wantCount(t, "the calls that follow", spendAll(e, oneClient, Unanswered), tc.calls)
		})
	}
}

func TestAnAnswerFreesNoPlaceThatACallInFlightHolds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := New().AddEndpoint()
		hold(t, e, 30, manyPeers)
		e.Call(ending(Approved))
		wantCount(t, "the calls that follow", callsUntilDenied(func(int) bool { return e.Recheck(ending(Unanswered)) }), 9)
	})
}

func TestEachReasonToCallHasItsOwnLimit(t *testing.T) {
	type state struct {
		name  string
		cause func(*Endpoint)
	}
	healthy := state{name: "at rest", cause: func(*Endpoint) {}}
	flood := state{name: "in a flood", cause: func(e *Endpoint) { spendAll(e, manyPeers, Refused) }}
	outage := state{name: "in an outage", cause: func(e *Endpoint) { spendAll(e, manyPeers, Unanswered) }}
	for _, tc := range []struct {
		method string
		state  state
		calls  int // in a row, each of which Clerk refuses
	}{
		{method: "Retry", state: flood, calls: 1000},
		{method: "Retry", state: outage, calls: 0},
		{method: "Recheck", state: healthy, calls: 39},
		{method: "Recheck", state: flood, calls: 39},
		{method: "Recheck", state: outage, calls: 0},
		{method: "SpendSpare", state: healthy, calls: 5},
		{method: "SpendSpare", state: flood, calls: 0},
		{method: "SpendSpare", state: outage, calls: 0},
	} {
		inBubble(t, tc.method+" "+tc.state.name, func(t *testing.T) {
			e, made := New().AddEndpoint(), 0
			tc.state.cause(e)
			call := func() Result {
				made++
				return Refused
			}
			reported := callsUntilDenied(map[string]func(int) bool{
				"Retry":      func(int) bool { return e.Retry(t.Context(), someoneElse(0), call) },
				"Recheck":    func(int) bool { return e.Recheck(call) },
				"SpendSpare": func(int) bool { return e.SpendSpare(call) },
			}[tc.method])
			wantCount(t, "the calls made", made, tc.calls)
			wantCount(t, "the calls reported", reported, tc.calls)
		})
	}
}

func TestRechecksTakeNothingFromNewTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := New().AddEndpoint()
		callsUntilDenied(func(int) bool { return e.Recheck(ending(Refused)) })
		wantCount(t, "the calls about new tokens", spendAll(e, manyPeers, Refused), allowanceSize)
	})
}
