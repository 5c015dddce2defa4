package ginmachine

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// policy is the set of rules of one guard.
type policy struct {
	rules []*compiledRule
	// optional lets a request pass without a caller, unless it presents itself as a machine's.
	optional bool
}

var (
	anyMachine      = newPolicy([]Rule{Machines{}})
	optionalMachine = policy{rules: anyMachine.rules, optional: true}
)

// newPolicy skips any rule that is nil, or a nil pointer.
func newPolicy(rules []Rule) (p policy) {
	for _, rule := range rules {
		value := reflect.ValueOf(rule)
		isNil := rule == nil || (value.Kind() == reflect.Pointer && value.IsNil())
		if !isNil {
			p.rules = append(p.rules, new(rule.compile()))
		}
	}
	return p
}

func (p policy) String() string {
	var each []string
	for _, rule := range p.rules {
		each = append(each, rule.String())
	}
	return cmp.Or(strings.Join(each, "; "), "nobody")
}

// accepts reports whether any rule is for that kind of token.
func (p policy) accepts(kind Kind) bool {
	return slices.ContainsFunc(p.rules, func(r *compiledRule) bool { return r.kind == kind })
}

// outcome applies the rules to the caller of a verified token, and admits it if
// any rule does. Otherwise it gives the refusal that tells the caller most: first
// one that names the scopes to ask for, then any other 403, and last a 401.
func (p policy) outcome(c *Caller) Outcome {
	var lacksScopes, forbidden, wrongAudience *Refusal
	for _, rule := range p.rules {
		if rule.kind != c.kind {
			continue
		}
		refusal := rule.check(c).withKind(c.kind)
		switch {
		case refusal == nil:
			return Outcome{Caller: c, Machine: c.machine}
		case refusal.scopes != "":
			lacksScopes = cmp.Or(lacksScopes, refusal)
		case refusal.code == ErrForbidden:
			forbidden = cmp.Or(forbidden, refusal)
		default:
			wrongAudience = refusal
		}
	}
	if refusal := cmp.Or(lacksScopes, forbidden); refusal != nil {
		return Outcome{Caller: c, Machine: c.machine, Refusal: refusal}
	}
	return Outcome{Refusal: cmp.Or(wrongAudience, kinds[c.kind].notAccepted)}
}

// adaptRefusal adds the route's metadata URL to a refusal, and adjusts its wording.
// By default a refusal speaks of a "machine token". On a route that accepts other
// kinds too, it says just "token", unless the token's kind is known and accepted.
func (p policy) adaptRefusal(o Outcome) Outcome {
	if o.Refusal == nil {
		return o
	}
	acceptsOthers := slices.ContainsFunc(p.rules, func(r *compiledRule) bool { return r.kind != KindMachine })
	kind := o.Refusal.kind
	if acceptsOthers && (kind == "" || o.Refusal.code == ErrNotMachineToken) {
		kind = kindOther
	}
	o.Refusal = o.Refusal.withKind(kind) // a copy, since refusals are shared
	for _, rule := range p.rules {
		o.Refusal.metadataURL = cmp.Or(o.Refusal.metadataURL, rule.metadataURL)
	}
	return o
}

// refuseUnlessOptional handles a refusal that was made before the token was decoded.
// An optional policy lets such a request pass without a caller. The exception is a
// malformed request, which could hide a machine's token from us.
func (p policy) refuseUnlessOptional(refusal *Refusal) Outcome {
	if p.optional && refusal.code != ErrMalformedToken {
		return Outcome{}
	}
	return Outcome{Refusal: refusal}
}
