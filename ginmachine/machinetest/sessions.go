package machinetest

import (
	"cmp"

	"github.com/golang-jwt/jwt/v5"
)

const (
	sessionClass  = "cl_B7d4PD111AAA"
	templateClass = "cl_B7d4PD222AAA"
)

// Session describes a signed-in user. No field is required.
type Session struct {
	Subject string // by default a new user
	Origin  string // the page's, for azp; by default none, as from the Backend API
	Pending bool   // the user has yet to finish a task
	// Claims work as in [Issuer.TokenWithClaims].
	Claims map[string]any

	// OrgID is the user's active organization (org_…). By default there is none,
	// or a new one if Role or Permissions is set.
	OrgID string
	// Role is the user's role in that organization. The default is org:member.
	// The "org:" may be left out, here and in Permissions.
	Role string
	// Permissions have the form org:FEATURE:NAME, and any other form panics. As at
	// Clerk, the built-in ones (org:sys_…) are left out of the token.
	Permissions []string
}

// SessionToken returns a session token. It is good for an hour, where Clerk's
// last a minute, and has the same key as the machines' tokens, as at Clerk.
func (i *Issuer) SessionToken(session Session) string { return i.sign(sessionClass, session.claims()) }

// UserToken is SessionToken for a new user.
func (i *Issuer) UserToken() string { return i.SessionToken(Session{}) }

// TemplateToken returns the token of a JWT template that copies all of a
// session's claims. It is meant for another service, and no route may accept it.
func (i *Issuer) TemplateToken(session Session) string {
	return i.sign(templateClass, session.claims())
}

func (s Session) claims() jwt.MapClaims {
	t := newToken(Machine{ID: cmp.Or(s.Subject, newID("user_"))}, defaultLifetime)
	claims := t.jwtClaims(map[string]any{"sid": newID("sess_"), "v": 2})
	if s.Origin != "" {
		claims["azp"] = s.Origin
	}
	if s.Pending {
		claims["sts"] = "pending"
	}
	if s.OrgID != "" || s.Role != "" || len(s.Permissions) > 0 {
		s.addOrganization(claims)
	}
	return amended(claims, s.Claims)
}
