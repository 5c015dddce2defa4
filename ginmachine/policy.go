package ginmachine

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// policy is whom a guard accepts.
type policy struct {
	rules []compiledRule
	// optional lets a request pass, without a caller, if it does not claim to be a machine's.
	optional bool
}

var (
	anyMachine      = newPolicy([]Rule{Machines{}})
	optionalMachine = policy{rules: anyMachine.rules, optional: true}
)

func newPolicy(rules []Rule) (p policy) {
	for _, rule := range rules {
		value := reflect.ValueOf(rule)
		isNil := rule == nil || (value.Kind() == reflect.Pointer && value.IsNil())
		if !isNil {
			p.rules = append(p.rules, rule.compile())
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

func (p policy) accepts(kind Kind) bool {
	return slices.ContainsFunc(p.rules, func(r compiledRule) bool { return r.kind == kind })
}

// outcome admits a genuine caller if any rule does. Of several refusals, it
// gives a 403 before a 401, since the token is then good for something here.
func (p policy) outcome(c *Caller) Outcome {
	var forbidden, wrongAudience *Refusal
	for _, rule := range p.rules {
		if rule.kind != c.kind {
			continue
		}
		refusal := rule.check(c).withKind(c.kind)
		switch {
		case refusal == nil:
			return Outcome{Caller: c, Machine: c.machine}
		case refusal.code == ErrForbidden:
			forbidden = cmp.Or(forbidden, refusal)
		default:
			wrongAudience = refusal
		}
	}
	if forbidden != nil {
		return Outcome{Caller: c, Machine: c.machine, Refusal: forbidden}
	}
	return Outcome{Refusal: cmp.Or(wrongAudience, kinds[c.kind].notAccepted)}
}

func (p policy) refuses(c *Caller) bool {
	return p.outcome(c).Refusal != nil
}

// present fits a refusal to the route's callers. Unless those are all machines,
// it does not speak of a machine token where it has not seen one.
func (p policy) adaptRefusal(o Outcome) Outcome {
	if o.Refusal == nil {
		return o
	}
	othersToo := slices.ContainsFunc(p.rules, func(r compiledRule) bool { return r.kind != KindMachine })
	kind := o.Refusal.kind
	if othersToo && (kind == "" || o.Refusal.code == ErrNotMachineToken) {
		kind = kindOther
	}
	o.Refusal = o.Refusal.withKind(kind)
	for _, rule := range p.rules {
		o.Refusal.metadataURL = cmp.Or(o.Refusal.metadataURL, rule.metadataURL)
	}
	return o
}

// early waives a refusal that was made before any decoding, where the policy
// is optional and the request cannot hide a machine's token.
func (p policy) refuseUnlessOptional(refusal *Refusal) Outcome {
	if p.optional && refusal.code != ErrMalformedToken {
		return Outcome{}
	}
	return Outcome{Refusal: refusal}
}
