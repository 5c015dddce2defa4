package machinetest

import (
	"encoding/json"
	"net/http"
)

var (
	unauthorized = failure(http.StatusUnauthorized, "authentication_invalid", "The secret key is unknown, or of the wrong kind for this route.")
	notFound     = failure(http.StatusNotFound, "resource_not_found", "There is no such token or route.")
	badBody      = badRequest("The body is not a JSON object with the fields that this route takes.")
)

type reply struct {
	status int
	body   any
}

func (p reply) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	// No charset: Clerk's JavaScript SDK parses only this exact type.
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(p.status)
	_ = json.NewEncoder(w).Encode(p.body) // fails only if the caller has gone
}

func failure(status int, code, detail string) reply {
	return reply{status, map[string][]map[string]string{
		"errors": {{"message": http.StatusText(status), "long_message": detail, "code": code}},
	}}
}

func badRequest(detail string) reply { return failure(http.StatusBadRequest, "bad_request", detail) }
