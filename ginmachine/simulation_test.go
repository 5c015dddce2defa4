package ginmachine_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

const (
	simulated = 13 * time.Minute
	// learning is how long a replica may take to learn which tokens are dead.
	learning = 2 * time.Minute
	// recovery covers a call that hangs as an outage ends, and the 2 s that follow.
	recovery = 7 * time.Second
)

type nature string

const (
	valid     nature = "valid"
	dead      nature = "dead"
	scopeless nature = "scopeless"
	madeUp    nature = "made-up"
)

var endpoints = []string{machinesEndpoint, keysEndpoint, oauthEndpoint}

type holder struct {
	nature   nature
	endpoint string
	token    string
	from     sender
}

type visit struct {
	holder
	began, ended time.Time
	status       int
}

// spell is a time in which the callers of some endpoints may get 503.
type spell struct {
	from, until time.Time
	endpoints   []string
}

// market is one replica among callers of every nature and kind, on a simulated clock.
type market struct {
	clerk *limitedClerk
	ttl   time.Duration
	crowd *crowd

	mu      sync.Mutex
	shop    *shop
	starts  int
	spells  []spell
	visits  []visit
	flaky   []spell           // in which Clerk fails 3 calls in 10
	wrong   []spell           // in which Clerk refuses valid tokens, and the minute after
	natures map[string]nature // by token
}

func (m *market) newHolder(n nature, endpoint string, from sender) holder {
	scopes := words("read")
	if n == scopeless {
		scopes = nil
	}
	h := holder{nature: n, endpoint: endpoint, from: from}
	switch endpoint {
	case machinesEndpoint:
		h.token = m.clerk.OpaqueToken(cronID)
	case keysEndpoint:
		h.token = m.clerk.APIKey(apiKey{Scopes: scopes})
	case oauthEndpoint:
		h.token = m.clerk.OpaqueOAuthToken(grant{Scopes: scopes})
	}
	if n == dead {
		m.clerk.Revoke(h.token)
	}
	if n == madeUp {
		h.token += "x"
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.natures[h.token] = n
	return h
}

func (m *market) visit(h holder) {
	m.mu.Lock()
	shop := m.shop
	m.mu.Unlock()
	v := visit{holder: h, began: time.Now()}
	v.status = shop.knock(h.from, h.token)
	v.ended = time.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.visits = append(m.visits, v)
}

func (m *market) restart(t *testing.T) {
	cfg := m.clerk.config()
	cfg.OpaqueCacheTTL = m.ttl
	shop := newShop(t, cfg)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.shop = shop
	m.starts++
	m.spells = append(m.spells, spell{from: time.Now(), until: time.Now().Add(learning), endpoints: endpoints})
}

func (m *market) populate(random *rand.Rand) {
	someTime := func(most time.Duration) time.Duration { return time.Duration(random.Int64N(int64(most))) }
	for i, n := range slices.Concat(slices.Repeat([]nature{valid}, 45), slices.Repeat([]nature{dead}, 60), slices.Repeat([]nature{scopeless}, 10)) {
		endpoint := endpoints[i%3]
		if n == scopeless {
			endpoint = endpoints[1+i%2]
		}
		h := m.newHolder(n, endpoint, manyAddresses(i))
		m.crowd.every(someTime(2*time.Second), time.Second+someTime(4*time.Second), func() { m.visit(h) })
	}
	for i, endpoint := range endpoints {
		m.crowd.every(someTime(time.Second), time.Second, func() { m.visit(m.newHolder(valid, endpoint, manyAddresses(200+i))) })
		m.crowd.every(time.Minute+someTime(time.Second), 500*time.Millisecond, func() { m.visit(m.newHolder(madeUp, endpoint, oneAddress(0))) })
	}
}

// upset restarts the replica once, and breaks one endpoint or all now and then.
func (m *market) upset(t *testing.T, random *rand.Rand) {
	failures := []fault{hang, unreachable, answer(500, ""), clerkError(403, "quota_exceeded"), answer(503, "", "Retry-After", "5")}
	restartAfter := 1 + random.IntN(3)
	time.Sleep(learning)
	m.failSomeCalls(random)
	m.refuseValidTokens()
	for round := 0; time.Until(m.crowd.until) > time.Minute; round++ {
		if round == restartAfter {
			m.restart(t)
			time.Sleep(learning)
		}
		broken := endpoints
		if i := random.IntN(4); i < len(endpoints) {
			broken = endpoints[i : i+1]
		}
		length := time.Duration(5+random.IntN(30)) * time.Second
		m.spells = append(m.spells, spell{from: time.Now(), until: time.Now().Add(length + recovery), endpoints: broken})
		m.clerk.breakAt(failures[random.IntN(len(failures))], broken...)
		time.Sleep(length)
		m.clerk.breakAt(nil)
		time.Sleep(30 * time.Second)
	}
}

// failSomeCalls has Clerk fail 3 calls in 10 for 15 s, while 50 new API keys arrive each second.
func (m *market) failSomeCalls(random *rand.Rand) {
	const length = 15 * time.Second
	m.flaky = append(m.flaky, spell{from: time.Now(), until: time.Now().Add(length + time.Second), endpoints: endpoints})
	m.clerk.breakAt(m.clerk.failing(0.3, answer(500, ""), random.Uint64()), endpoints...)
	rush := newCrowd(length)
	rush.every(0, 20*time.Millisecond, func() { m.visit(m.newHolder(valid, keysEndpoint, manyAddresses(300))) })
	rush.Wait()
	m.clerk.breakAt(nil)
	time.Sleep(5 * time.Second)
}

// refuseValidTokens has Clerk refuse every API key for 3 s.
func (m *market) refuseValidTokens() {
	const length = 3 * time.Second
	m.wrong = append(m.wrong, spell{from: time.Now(), until: time.Now().Add(length + time.Minute), endpoints: []string{keysEndpoint}})
	m.clerk.breakAt(clerkError(404, "resource_not_found"), keysEndpoint)
	time.Sleep(length)
	m.clerk.breakAt(nil)
	time.Sleep(70 * time.Second)
}

func (v visit) during(spells []spell) bool {
	return slices.ContainsFunc(spells, func(s spell) bool {
		return slices.Contains(s.endpoints, v.endpoint) && !v.ended.Before(s.from) && v.began.Before(s.until)
	})
}

func (m *market) auditVerdicts(t *testing.T) {
	right := map[nature]int{valid: http.StatusOK, dead: http.StatusUnauthorized, madeUp: http.StatusUnauthorized, scopeless: http.StatusForbidden}
	var judged, wrong int
	var whileFlaky tally
	for _, v := range m.visits {
		mayWait := v.nature == madeUp || v.during(m.spells) || v.during(m.flaky)
		if !mayWait {
			judged++
		}
		if v.nature == valid && v.during(m.flaky) {
			whileFlaky.add(v.status)
		}
		excused := (v.status == http.StatusServiceUnavailable && mayWait) || (v.status == http.StatusUnauthorized && v.during(m.wrong))
		if v.status != right[v.nature] && !excused {
			wrong++
			if wrong <= 3 {
				t.Errorf("%s: a %s token for %s got %d", v.began.Format(time.TimeOnly), v.nature, v.endpoint, v.status)
			}
		}
		// Its call may have begun just before it came.
		fresh := func(at time.Time) bool { return !at.After(v.ended) && v.began.Sub(at) <= m.ttl+50*time.Millisecond }
		if v.status == http.StatusOK && !slices.ContainsFunc(m.clerk.paid[v.token], fresh) {
			t.Fatalf("%s: a token passed on an old answer", v.began.Format(time.TimeOnly))
		}
	}
	whileFlaky.wantAtMost(t, 35)
	if wrong > 0 || judged < len(m.visits)/4 {
		t.Errorf("%d of %d requests got a wrong answer, and %d were owed a verdict", wrong, len(m.visits), judged)
	}
}

func (m *market) auditCosts(t *testing.T) {
	paid := map[nature]int{}
	for token, calls := range m.clerk.paid {
		paid[m.natures[token]] += len(calls)
	}
	seconds := int(simulated.Seconds())
	// A call that Clerk does not answer is paid from its endpoint's allowance.
	unanswered := 0
	for _, s := range m.spells {
		if length := s.until.Sub(s.from); length != learning {
			unanswered += len(s.endpoints) * (40 + int(length.Seconds()))
		}
	}
	unanswered += m.clerk.failed
	t.Logf("%d requests, and these calls: %v", len(m.visits), paid)
	if junk := paid[dead] + paid[madeUp]; junk > 40*m.starts+seconds+unanswered {
		t.Errorf("junk cost %d calls", junk)
	}
	if paid[scopeless] > 10*(m.starts+seconds/10)+unanswered {
		t.Errorf("tokens without the scope cost %d calls", paid[scopeless])
	}
	if m.clerk.limited > 0 {
		t.Errorf("%d calls were over the instance's limit", m.clerk.limited)
	}
}

func TestCallersOfEveryNatureThroughRestartsAndOutages(t *testing.T) {
	t.Parallel()
	for seed := range rig.Seeds(4) {
		inBubble(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			m := &market{clerk: newLimitedClerk(), ttl: time.Duration(seed%2) * time.Minute, crowd: newCrowd(simulated), natures: map[string]nature{}}
			m.restart(t)
			m.populate(random)
			m.upset(t, random)
			m.crowd.Wait()
			time.Sleep(recovery) // for the renewals in the background
			m.auditVerdicts(t)
			m.auditCosts(t)
		})
	}
}
