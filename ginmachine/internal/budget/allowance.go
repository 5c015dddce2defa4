package budget

import (
	"maps"
	"time"
)

const (
	// An allowance permits allowanceSize failed calls at once, and then one a
	// second. That is under half of a development instance's rate limit in a
	// burst, and a tenth of it in the long run.
	allowanceSize = 40
	// A debt shrinks at half the pace at which the allowance refills. So an
	// address that keeps failing as fast as it may stays in debt.
	forgivenPerSecond = 0.5
	// For each failed call that an address owes, up to maxDebt, it must leave one
	// call in the allowance for others. A call counts against both its peer and its
	// client. So one peer leaves at least 10 calls, and one client 20.
	maxDebt = 10
)

// allowance is a token bucket for one kind of failed call. A call takes one from
// it when it starts, and puts that back when it ends in any other way. So the
// calls in flight count as failures until they end.
type allowance struct {
	failure  Result        // the result that uses up the allowance
	remember time.Duration // how long a debt lasts after the address's last failure

	used     level
	inFlight int
	accounts map[address]account // only addresses with a call in flight or a debt
}

// account is one address's use of an allowance.
type account struct {
	inFlight int
	debt     level // its recent failed calls
}

// level is an amount that falls steadily, from its value at a given time.
type level struct {
	amount float64
	at     time.Time
}

func (l level) valueAt(now time.Time, fallPerSecond float64) float64 {
	return max(l.amount-now.Sub(l.at).Seconds()*fallPerSecond, 0)
}

func newAllowance(failure Result, remember time.Duration) *allowance {
	return &allowance{failure: failure, remember: remember, accounts: map[address]account{}}
}

func (a *allowance) left(now time.Time) float64 { return allowanceSize - a.used.valueAt(now, 1) }

// take uses up that many calls. A negative number puts calls back.
func (a *allowance) take(now time.Time, calls float64) {
	a.used = level{a.used.valueAt(now, 1) + calls, now}
}

func (a *allowance) owed(debt level, now time.Time) float64 {
	if now.Sub(debt.at) >= a.remember {
		return 0
	}
	return debt.valueAt(now, forgivenPerSecond)
}

// hasRoom reports whether there is room for a call even if all calls in flight fail.
func (a *allowance) hasRoom(from []address, now time.Time) bool {
	needs := 1.0
	for _, address := range from {
		account := a.accounts[address]
		needs += min(a.owed(account.debt, now)+float64(account.inFlight), maxDebt)
	}
	return a.left(now) >= needs
}

// mayGetRoom reports whether there will be room for a call if no call in flight fails.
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
			// The debt may grow past maxDebt, so that it stays at or above that between two failures.
			account.debt = level{min(a.owed(account.debt, now)+1, 2*maxDebt), now}
		}
		a.accounts[address] = account
	}
	a.dropIdleAccounts(now)
}

// forgive forgets all failures so far. The calls in flight still count.
func (a *allowance) forgive(now time.Time) {
	a.used = level{min(a.used.valueAt(now, 1), float64(a.inFlight)), now}
	for address, account := range a.accounts {
		account.debt = level{}
		a.accounts[address] = account
	}
	a.dropIdleAccounts(now)
}

func (a *allowance) dropIdleAccounts(now time.Time) {
	maps.DeleteFunc(a.accounts, func(_ address, account account) bool {
		return account.inFlight == 0 && a.owed(account.debt, now) == 0
	})
}
