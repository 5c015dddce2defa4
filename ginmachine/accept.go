package ginmachine

import (
	"context"
	"strings"

	"github.com/gin-gonic/gin"
)

// Accept returns middleware that admits a caller if any of the rules does. Read the caller
// with [CallerFrom].
//
// The answer is 401 for a kind of token that no rule accepts, and for a wrong audience or
// origin. It is 403 for a missing scope, role or permission, and for an unlisted client or
// machine. It is 503 where the Config lacks the key to check a user, an API key or an OAuth
// token. With no rule, nobody is admitted.
//
// When Accept is called, it logs whom the guard admits. It also logs an error for a rule, or
// an entry in one, that can never admit anyone.
func (a *Authenticator) Accept(rules ...Rule) gin.HandlerFunc {
	p := newPolicy(rules)
	a.reporter.logger.Info("ginmachine: built a guard", "admits", p.String())
	a.logMistakes(p)
	for _, rule := range p.rules {
		a.logEntriesThatNeverMatch(rule)
	}
	return func(c *gin.Context) { a.enforce(c, p.adaptRefusal(a.identify(c, p))) }
}

// VerifyCaller is [Authenticator.Accept] for a bare token, without Gin. The
// context bounds any wait for Clerk. The error is always a [*Refusal].
func (a *Authenticator) VerifyCaller(ctx context.Context, token string, rules ...Rule) (*Caller, error) {
	p := newPolicy(rules)
	o := p.adaptRefusal(a.decide(ctx, token, p, sender{}))
	a.reporter.report(ctx, o)
	if o.Refusal != nil {
		return nil, o.Refusal
	}
	return o.Caller, nil
}

// logMistakes logs the rules that need a setting which is missing.
func (a *Authenticator) logMistakes(p policy) {
	log := a.reporter.logger
	hasSecretKey := a.opaque.canVerify(KindAPIKey)
	if len(p.rules) == 0 {
		log.Error("ginmachine: Accept has no rule, so its route admits nobody")
	}
	if p.accepts(KindAPIKey) && !hasSecretKey {
		log.Error("ginmachine: a route accepts API keys, but all will be refused: set CLERK_SECRET_KEY")
	}
	if p.accepts(KindAPIKey) && hasSecretKey && a.opaque.cache.ttl == 0 {
		a.ttlWarning.Do(func() {
			log.Warn("ginmachine: each request with an API key costs a call to Clerk, and past 100 a second they get 503: set GINMACHINE_OPAQUE_CACHE_TTL (OpaqueCacheTTL), such as to 1m")
		})
	}
	if p.accepts(KindUser) && a.jwt.keys == nil {
		log.Error("ginmachine: a route accepts users, but all will be refused: set " + keySourceNames)
	}
	if !p.accepts(KindOAuth) || hasSecretKey {
		return
	}
	if a.jwt.keys == nil {
		log.Error("ginmachine: a route accepts OAuth tokens, but all will be refused: set " + keySourceNames)
	} else {
		log.Warn("ginmachine: a route accepts OAuth tokens, but only as JWTs: for opaque ones, set CLERK_SECRET_KEY")
	}
}

func (a *Authenticator) logEntriesThatNeverMatch(rule *compiledRule) {
	log := a.reporter.logger
	for _, entry := range rule.givenOrigins {
		if !isOrigin(entry) {
			log.Error("ginmachine: an entry in Origins can never match: write it as a browser sends it, such as https://app.example.com, with no wildcard, path or default port", "entry", entry)
		}
	}
	for _, permission := range rule.permissions {
		if strings.HasPrefix(permission, orgPrefix+"sys_") {
			log.Error("ginmachine: a rule needs one of Clerk's built-in permissions, which no token has: ask for a role instead", "permission", permission)
		}
	}
}
