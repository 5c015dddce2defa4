package budget

import (
	"maps"
	"time"
)

const (
	// An allowance has this many calls at once, and then one a second. That is
	// at most half of a development instance's quota, and a tenth in the long run.
	allowanceSize = 40
	// A debt is forgiven at half that pace, so whoever drains an allowance stays in debt.
	forgivenPerSecond = 0.5
	// For each call that a peer or a client owes, up to this many, it must leave
	// one in the allowance for others. So one peer leaves 10, and one client 20.
	maxDebt = 10
	// spareAbove is how much of an allowance is kept for those who need a call.
	spareReserve = 35
)

// allowance limits one kind of failed call. Each call takes one from it as it
// starts, and gives that back unless it fails in that way.
type allowance struct {
	failure  Result        // the one that it limits
	remember time.Duration // how long a debt outlives its last failure

	used     level
	inFlight int
	accounts map[address]account // only those with a call or a debt
}

type account struct {
	inFlight int
	debt     level
}

// level is an amount that drains over time.
type level struct {
	amount float64
	at     time.Time
}

func (l level) after(now time.Time, perSecond float64) float64 {
	return max(l.amount-now.Sub(l.at).Seconds()*perSecond, 0)
}

func newAllowance(failure Result, remember time.Duration) *allowance {
	return &allowance{failure: failure, remember: remember, accounts: map[address]account{}}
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

// hasRoom reports whether there is room for a call even if all in flight fail.
func (a *allowance) hasRoom(from []address, now time.Time) bool {
	needs := 1.0
	for _, address := range from {
		account := a.accounts[address]
		needs += min(a.owed(account.debt, now)+float64(account.inFlight), maxDebt)
	}
	return a.left(now) >= needs
}

// mayGetRoom reports whether there is room for a call if none in flight fails.
func (a *allowance) mayGetRoom(from []address, now time.Time) bool {
	needs := 1.0
	for _, address := range from {
		needs += min(a.owed(a.accounts[address].debt, now), maxDebt)
	}
	return a.left(now)+float64(a.inFlight) >= needs
}

func (a *allowance) start(from []address, now time.Time) {
	a.take(now, 1)
	a.inFlight++
	for _, address := range from {
		account := a.accounts[address]
		account.inFlight++
		a.accounts[address] = account
	}
}

func (a *allowance) finish(from []address, result Result, now time.Time) {
	a.inFlight--
	if result != a.failure {
		a.take(now, -1)
	}
	for _, address := range from {
		account := a.accounts[address]
		account.inFlight--
		if result == a.failure {
			// A debt may grow past maxDebt, so that it does not dip below between failures.
			account.debt = level{min(a.owed(account.debt, now)+1, 2*maxDebt), now}
		}
		a.accounts[address] = account
	}
	maps.DeleteFunc(a.accounts, func(_ address, account account) bool {
		return account.inFlight == 0 && a.owed(account.debt, now) == 0
	})
}
