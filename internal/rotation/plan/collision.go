package plan

import (
	"crypto/sha256"
	"fmt"
)

// SuccessorID is the id of the version that follows base. Racing invocations
// derive the same one, and Secrets Manager lets only the first of them write it.
// turn counts the times that an operator has rolled back to base.
func SuccessorID(arn, base string, turn int) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s\n%s\n%d", arn, base, turn))
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16])
}

// Move is what a run does on finding its version id taken.
type Move string

// The moves.
const (
	Yield    Move = "yield"     // the winner's token is good, so archive our own
	NextTurn Move = "next turn" // an operator rolled back, so try the next id
	Reread   Move = "reread"    // the winner is too new to be read yet
	Succeed  Move = "succeed"   // the winner will not do, so store ours after it
)

// AfterCollision says what to do when the successor of base is taken. winner is
// the secret as it reads now, and atLogin is as for Satisfies.
func AfterCollision(base, winner Secret, demand Demand, atLogin Listing) Move {
	switch {
	case winner.Current.ID != "" && winner.Current.ID == base.Current.ID:
		return NextTurn
	case Satisfies(winner, demand, atLogin):
		return Yield
	case winner.Current.ID == "":
		return Reread
	}
	return Succeed
}

// Satisfies reports whether what another invocation stored meets the demand. It
// does unless an operator asked for a new token and the winner's is older than
// this run, which then had a stale read and no rival. atLogin is Dfns's list
// from the start of the run, or nil if there is none.
func Satisfies(winner Secret, demand Demand, atLogin Listing) bool {
	if !demand.ByOperator {
		return true
	}
	if winner.Token == nil || atLogin == nil {
		return !demand.Urgent && winner.Current.ID == ""
	}
	_, older := atLogin[winner.Token.TokenID]
	return !older
}
