package budget

import "time"

const (
	// An allowance has this many calls at once, and then one a second. That is
	// at most half of a development instance's quota, and a tenth in the long run.
	allowanceSize = 40
	// A debt is forgiven at half that pace, so whoever drains an allowance stays in debt.
	forgivenPerSecond = 0.5
	// For each call that a peer or a client owes, up to this many, it must leave
	// one in the allowance for others. So one peer leaves 10, and one client 20.
	maxDebt = 10
)

// allowance limits one kind of failed call. Each call takes one from it as it
// starts, and gives that back unless it fails in that way.
type allowance struct {
	used     level
	remember time.Duration // how long a debt outlives its last failure
}

// level is an amount that drains over time.
type level struct {
	amount float64
	at     time.Time
}

func (l level) after(now time.Time, perSecond float64) float64 {
	return max(l.amount-now.Sub(l.at).Seconds()*perSecond, 0)
}

func (a *allowance) left(now time.Time) float64 { return allowanceSize - a.used.after(now, 1) }

func (a *allowance) take(now time.Time, calls float64) {
	a.used = level{a.used.after(now, 1) + calls, now}
}

func (a *allowance) owed(debt level, now time.Time) float64 {
	if now.Sub(debt.at) >= a.remember {
		return 0
	}
	return debt.after(now, forgivenPerSecond)
}

// charge lets a debt grow past maxDebt, so that it does not dip below between failures.
func (a *allowance) charge(debt *level, now time.Time) {
	*debt = level{min(a.owed(*debt, now)+1, 2*maxDebt), now}
}
