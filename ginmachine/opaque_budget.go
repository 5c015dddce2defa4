package ginmachine

import (
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/budget"
)

var refusedBudget = &Refusal{
	code:       ErrUnavailable,
	cause:      errors.New("too many checks of opaque tokens have failed or are waiting, so this one was not sent to Clerk"),
	retryAfter: time.Second,
}

// spend makes the call from the allowance that suits the token's history, and reports whether it did.
func (v *opaqueVerifier) spend(b *budget.Endpoint, cached cacheEntry, from budget.Sender, call func() budget.Result) bool {
	switch {
	case cached.approval != nil && cached.approval.unanswered.Load():
		return b.Retry(v.background, from, call)
	case cached.approval != nil:
		b.Call(call)
		return true
	case cached.rejection != nil && cached.rejection.recheckDue(time.Now()):
		return b.Recheck(call)
	case cached.rejection != nil:
		return b.SpendSpare(call)
	}
	return b.Spend(v.background, from, call)
}

// result says how the call that gave this answer counts in the budget.
func (a answer) result() budget.Result {
	switch {
	case a.caller != nil:
		return budget.Approved
	case a.refusal.code == ErrUnavailable:
		return budget.Unanswered
	}
	return budget.Refused
}
