package ginmachine

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

// Kind is one of the kinds of token that Clerk issues.
type Kind string

// The kinds, by Clerk's own names.
const (
	KindMachine Kind = "m2m_token"
	KindAPIKey  Kind = "api_key"
	KindOAuth   Kind = "oauth_token"
	KindUser    Kind = "session_token"
)

// kindOther is any token that no rule can name.
const kindOther Kind = "other"

// The values of a JWT's header "cat". Clerk signs all of its JWTs with one key.
const (
	machineClass = "cl_B7d4PD333AAA"
	sessionClass = "cl_B7d4PD111AAA"
)

// kindSpec is how one kind of token is checked, and spoken of.
type kindSpec struct {
	noun         string          // what its holder calls it
	messages     map[Code]string // in place of the usual ones
	audienceHint string          // for the log, where a rule wants another audience
	notAccepted  *Refusal        // from a guard that does not name the kind

	subjectPrefix string                            // "" for any subject
	wrongSubject  Code                              // for any other subject
	readJWT       func(credential, *object) *Caller // nil if it is never a JWT
	opaque        *opaqueSpec                       // nil if it always is one
}

// opaqueForm is how Clerk verifies one kind of opaque token.
type opaqueSpec struct {
	path     string
	field    string // of the request
	object   string // of the reply
	unknown  string // what a token that Clerk does not know may be
	noSecret *Refusal
}

var kinds = map[Kind]*kindSpec{
	KindMachine: {
		noun:          "machine token",
		messages:      map[Code]string{ErrUnknownToken: "The opaque token is unknown, or the server needs CLERK_MACHINE_SECRET_KEY or CLERK_SECRET_KEY to check it"},
		notAccepted:   refuseKind("a machine token or an ID token"),
		subjectPrefix: clerk.MachinePrefix,
		wrongSubject:  ErrNotMachineToken, // an ID token has a machine's header
		readJWT:       readMachine,
		opaque: &opaqueSpec{
			path:     "/m2m_tokens/verify",
			field:    "token",
			object:   "machine_to_machine_token",
			unknown:  "the token is made up, revoked, expired, from another instance, or not scoped to this machine",
			noSecret: refuse(ErrUnknownToken, errors.New("only Clerk can check an opaque token: set CLERK_MACHINE_SECRET_KEY (preferred) or CLERK_SECRET_KEY, or have the caller mint JWTs")),
		},
	},
	KindAPIKey: {
		noun:         "API key",
		notAccepted:  refuseKind("a machine secret key or an API key (a machine must mint a token with its key, and send that)"),
		wrongSubject: ErrMalformedToken,
		opaque: &opaqueSpec{
			path:     "/api_keys/verify",
			field:    "secret",
			object:   "api_key",
			unknown:  "the API key is made up, revoked, expired, from another instance, or a machine secret key",
			noSecret: refuse(ErrUnavailable, errors.New("only Clerk can check an API key: set CLERK_SECRET_KEY")),
		},
	},
	KindOAuth: {
		noun:         "OAuth token",
		notAccepted:  refuseKind("an OAuth access token"),
		wrongSubject: ErrMalformedToken,
		readJWT:      readAccessToken,
		audienceHint: "the instance must add audiences (\"Include Audience\" in its OAuth settings), and the client must name that resource",
		opaque: &opaqueSpec{
			path:     "/oauth_applications/access_tokens/verify",
			field:    "access_token",
			object:   "clerk_idp_oauth_access_token",
			unknown:  "the OAuth token is made up, revoked, expired or from another instance",
			noSecret: refuse(ErrUnavailable, errors.New("only Clerk can check an opaque OAuth token: set CLERK_SECRET_KEY")),
		},
	},
	KindUser: {
		noun:          "session token",
		notAccepted:   refuseKind("a user's session token"),
		subjectPrefix: "user_",
		wrongSubject:  ErrMalformedToken,
		readJWT:       readSession,
		audienceHint:  "its azp must be the origin of a page that the rule lists, and a token for a native app or from the Backend API has none (see AllowNoOrigin)",
	},
	kindOther: {
		noun:        "token",
		messages:    map[Code]string{ErrNotMachineToken: "This route does not accept this kind of token"},
		notAccepted: refuseKind("a JWT of another class (cat) or type (typ), such as a JWT template's"),
	},
}

func refuseKind(bearer string) *Refusal {
	return refuse(ErrNotMachineToken, errors.New("the bearer is "+bearer+", and the route does not accept that kind"))
}

// opaqueKind goes by the prefix, and returns "" for a token that is not opaque.
func opaqueKind(token string) Kind {
	switch {
	case strings.HasPrefix(token, "mt_"):
		return KindMachine
	case strings.HasPrefix(token, setting.MachineSecretKey): // which an API key shares
		return KindAPIKey
	case strings.HasPrefix(token, "oat_"):
		return KindOAuth
	}
	return ""
}

// jwtKind goes by the header. Only typ marks an OAuth access token (RFC 9068).
func jwtKind(header *object) Kind {
	typ, class := header.text("typ"), header.text("cat")
	switch {
	case typ == "at+jwt" || typ == "application/at+jwt":
		return KindOAuth
	case header.has("typ") && typ != "JWT":
		return kindOther
	case class == sessionClass:
		return KindUser
	case class == machineClass || !header.has("cat"):
		return KindMachine
	}
	return kindOther
}

func checkSubject(c *Caller) *Refusal {
	spec := kinds[c.kind]
	if id, found := strings.CutPrefix(c.subject, spec.subjectPrefix); !found || id == "" {
		return refuse(spec.wrongSubject, fmt.Errorf("the subject %.64q does not suit this %s", c.subject, spec.noun))
	}
	return nil
}
