package ginmachine

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Rule names a kind of caller that a route accepts, and what it asks of one.
// The rules are [Machines], [APIKeys] and [OAuthTokens].
type Rule interface{ demands() demands }

// Machines accepts machine tokens.
type Machines struct {
	// IDs may use the route. Nil means any machine, and an empty list none.
	IDs []string
}

// APIKeys accepts Clerk's API keys. It needs Config.SecretKey.
type APIKeys struct {
	// Scopes must all be among the key's. Users can make keys for themselves,
	// but only your backend can give one a scope: with none, any user passes.
	Scopes []string
}

// OAuthTokens accepts the access tokens of Clerk's OAuth applications. JWTs need
// a key source, and opaque ones Config.SecretKey.
type OAuthTokens struct {
	// Scopes must all be among the token's.
	Scopes []string
	// Audience, if set, must be in the token's aud. Config.Audience does not apply.
	Audience string
	// Clients are the IDs of the applications that may use the route. Nil means
	// any, and an empty list none.
	Clients []string
}

// demands are a rule in the form that all kinds share.
type demands struct {
	kind     Kind
	audience string
	subjects []string // nil for any
	clients  []string // nil for any
	scopes   []string
}

func (r Machines) demands() demands { return demands{kind: KindMachine, subjects: slices.Clone(r.IDs)} }

func (r APIKeys) demands() demands { return demands{kind: KindAPIKey, scopes: slices.Clone(r.Scopes)} }

func (r OAuthTokens) demands() demands {
	return demands{kind: KindOAuth, audience: r.Audience, clients: slices.Clone(r.Clients), scopes: slices.Clone(r.Scopes)}
}

func (d demands) check(c *Caller) *Refusal {
	if d.audience != "" && !slices.Contains(c.audience, d.audience) {
		return refuse(ErrWrongAudience, fmt.Errorf("the OAuth token's aud %.200q lacks %q: the instance must add audiences, and the client must name that resource", strings.Join(c.audience, " "), d.audience))
	}
	if d.subjects != nil && !slices.Contains(d.subjects, c.subject) {
		return refuse(ErrForbidden, fmt.Errorf("the route does not list %.64q", c.subject))
	}
	if d.clients != nil && !slices.Contains(d.clients, c.clientID) {
		return &Refusal{
			code:    ErrForbidden,
			message: "This application may not use this route",
			cause:   fmt.Errorf("the route does not list the OAuth client %.64q", c.clientID),
		}
	}
	var missing []string
	for _, scope := range d.scopes {
		if !slices.Contains(c.scopes, scope) {
			missing = append(missing, scope)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	return &Refusal{
		code:    ErrForbidden,
		message: "The token lacks a scope that this route needs",
		cause:   fmt.Errorf("the %s of %.64q lacks the scopes %q", c.kind, c.subject, missing),
		scopes:  strings.Join(missing, " "),
	}
}

// policy is whom a guard accepts.
type policy struct {
	rules []demands
	// optional lets a request pass, without a caller, if it does not claim to be a machine's.
	optional bool
}

var (
	anyMachine      = newPolicy([]Rule{Machines{}})
	optionalMachine = policy{rules: anyMachine.rules, optional: true}
)

func newPolicy(rules []Rule) (p policy) {
	for _, rule := range rules {
		if rule != nil {
			p.rules = append(p.rules, rule.demands())
		}
	}
	return p
}

func (p policy) names(kind Kind) bool {
	return slices.ContainsFunc(p.rules, func(d demands) bool { return d.kind == kind })
}

// outcome admits a genuine caller if any rule does. Of several refusals, it
// gives a 403 before a 401, since the token is then good for something here.
func (p policy) outcome(c *Caller) Outcome {
	var forbidden, unmeant *Refusal
	for _, rule := range p.rules {
		if rule.kind != c.kind {
			continue
		}
		refusal := rule.check(c).about(c.kind)
		switch {
		case refusal == nil:
			return Outcome{Caller: c, Machine: c.machine}
		case refusal.code == ErrForbidden:
			forbidden = cmp.Or(forbidden, refusal)
		default:
			unmeant = refusal
		}
	}
	if forbidden != nil {
		return Outcome{Caller: c, Machine: c.machine, Refusal: forbidden}
	}
	return Outcome{Refusal: cmp.Or(unmeant, kinds[c.kind].unnamed)}
}

// present words a refusal for the route's callers. Unless those are all machines,
// it does not speak of a machine token where it has not seen one.
func (p policy) present(o Outcome) Outcome {
	if o.Refusal == nil {
		return o
	}
	othersToo := slices.ContainsFunc(p.rules, func(d demands) bool { return d.kind != KindMachine })
	if othersToo && (o.Refusal.kind == "" || o.Refusal.code == ErrNotMachineToken) {
		o.Refusal = o.Refusal.about(kindOther)
	}
	return o
}

// early waives a refusal that was made before any decoding, where the policy
// is optional and the request cannot hide a machine's token.
func (p policy) early(refusal *Refusal) Outcome {
	if p.optional && refusal.code != ErrMalformedToken {
		return Outcome{}
	}
	return Outcome{Refusal: refusal}
}
