package ginmachine

import (
	"fmt"
	"slices"
	"strings"
)

// compiledRule is a [Rule] in one form for all kinds of caller.
type compiledRule struct {
	kind Kind

	// The caller must match one entry in each of these lists. A nil list matches any caller.
	audiences []string // for a session, the origins
	subjects  []string // sorted
	clients   []string
	roles     []string

	// The caller must have every entry in these lists.
	scopes      []string
	permissions []string

	allowNoAudience bool     // a caller with no audience passes the check of audiences
	givenOrigins    []string // as the user wrote them, to log those that are mistakes
	metadataURL     string
}

// check returns why the rule refuses a caller of its kind, or nil if it admits the caller.
func (r *compiledRule) check(c *Caller) *Refusal {
	switch {
	case !r.admitsAudience(c.audience):
		spec := kinds[c.kind]
		return refuse(ErrWrongAudience, fmt.Errorf("the %s is meant for %.200q, not for %q: %s", spec.noun, strings.Join(c.audience, " "), r.audiences, spec.audienceHint))
	case c.pending:
		return forbidWhateverTheScopes("The session has a task to finish first", fmt.Errorf("the session of %.64q is pending", c.subject))
	case !r.admitsSubject(c.subject):
		return refuse(ErrForbidden, fmt.Errorf("the route does not list %.64q", c.subject))
	case r.clients != nil && !slices.Contains(r.clients, c.clientID):
		return forbidWhateverTheScopes("This application may not use this route", fmt.Errorf("the route does not list the OAuth client %.64q", c.clientID))
	case r.roles != nil && !slices.Contains(r.roles, c.membership.role):
		return forbid("The user lacks a role that this route needs",
			fmt.Errorf("%.64q has the role %.64q in the organization %.64q, and not one of %q", c.subject, c.membership.role, c.OrgID(), r.roles))
	}
	if missing := missingFrom(c.membership.permissions, r.permissions); missing != nil {
		return forbid("The user lacks a permission that this route needs",
			fmt.Errorf("%.64q lacks the permissions %q in the organization %.64q", c.subject, missing, c.OrgID()))
	}
	if missing := missingFrom(c.scopes, r.scopes); missing != nil {
		refusal := forbid("The token lacks a scope that this route needs", fmt.Errorf("the %s of %.64q lacks the scopes %q", c.kind, c.subject, missing))
		refusal.scopes = strings.Join(r.scopes, " ")
		return refusal
	}
	return nil
}

func (r *compiledRule) admitsAudience(audience []string) bool {
	if r.audiences == nil || (r.allowNoAudience && len(audience) == 0) {
		return true
	}
	return slices.ContainsFunc(audience, func(one string) bool { return slices.Contains(r.audiences, one) })
}

func (r *compiledRule) admitsSubject(subject string) bool {
	_, listed := slices.BinarySearch(r.subjects, subject)
	return listed || r.subjects == nil
}

// missingFrom returns the entries of needed that are not in held, or nil.
func missingFrom(held, needed []string) (missing []string) {
	for _, name := range needed {
		if !slices.Contains(held, name) {
			missing = append(missing, name)
		}
	}
	return missing
}

func forbid(message string, cause error) *Refusal {
	return &Refusal{code: ErrForbidden, message: message, cause: cause}
}

// forbidWhateverTheScopes is forbid where a token with more scopes would be refused too.
func forbidWhateverTheScopes(message string, cause error) *Refusal {
	refusal := forbid(message, cause)
	refusal.scopesCannotHelp = true
	return refusal
}

// String says whom the rule admits, for the log.
func (r *compiledRule) String() string {
	noun := kinds[r.kind].noun
	audiences := r.audiences
	if audiences != nil && r.allowNoAudience {
		audiences = append(slices.Clone(audiences), "no origin")
	}
	phrases := []string{"any " + noun}
	for _, limit := range []struct {
		words string
		list  []string
	}{
		{words: "of", list: r.subjects},
		{words: "from the clients", list: r.clients},
		{words: "meant for", list: audiences},
		{words: "with one of the roles", list: r.roles},
	} {
		if limit.list == nil {
			continue
		}
		if len(limit.list) == 0 {
			return "no " + noun
		}
		phrases = append(phrases, fmt.Sprintf("%s %q", limit.words, limit.list))
	}
	if len(r.scopes) > 0 {
		phrases = append(phrases, fmt.Sprintf("with the scopes %q", r.scopes))
	}
	if len(r.permissions) > 0 {
		phrases = append(phrases, fmt.Sprintf("with the permissions %q", r.permissions))
	}
	return strings.Join(phrases, " ")
}
