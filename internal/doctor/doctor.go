// Package doctor checks each link between the settings and a working token, and changes nothing.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sts"
	"github.com/aws/smithy-go"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/history"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

// Verdict is how a check came out.
type Verdict string

// The verdicts.
const (
	OK      Verdict = "ok"
	Failed  Verdict = "FAIL"
	Skipped Verdict = "skip"
)

// MarshalText gives the verdict in lower case: only the table shouts.
func (v Verdict) MarshalText() ([]byte, error) { return []byte(strings.ToLower(string(v))), nil }

// Check is one link of the chain. A failed one has a Fix, and an OK one with a Fix is a warning.
type Check struct {
	Name    string  `json:"name"`
	Verdict Verdict `json:"verdict"`
	Detail  string  `json:"detail"`
	Fix     string  `json:"fix,omitempty"`
}

// CodePage is where the Dfns dashboard gives out an enrolment code.
const CodePage = `Profile > "Register a device" (in older dashboards, Settings > Credentials > "Get Cred. Code")`

// EnrolSteps says how to enrol the login key.
const EnrolSteps = "in the Dfns dashboard, as patrol's user, open " + CodePage + ", and give the code to `patrol enroll`"

// askDfns is for a refusal that patrol has no explanation of. check words the faults that pass by themselves.
const askDfns = "check that DFNS_API_URL is the API's own address, and if it is, give this error to Dfns support"

type doctor struct {
	env    settings.Env
	report func(Check)
	// viaStack means that the function does the signing, so the operator need not be able to.
	viaStack bool
	engine   *rotation.Engine
	dfns     *pat.Client
	key      pat.Key
	// listing is the user's tokens, which answers for every secret at once. It is nil until a list has been tried.
	listing plan.Listing
	// listed means that Dfns gave that list, so a token that is not in it does not work.
	listed bool
}

// Run makes the checks in order, and reports each as it ends. envErr is why there is no env, if there is none.
func Run(ctx context.Context, env settings.Env, envErr error, viaStack bool, report func(Check)) {
	d := &doctor{env: env, report: report, viaStack: viaStack}
	if envErr == nil {
		d.env.Budget = env.RunBudget() // one for both clients
		d.engine, envErr = rotation.New(d.env)
	}
	if envErr == nil {
		d.dfns, envErr = d.env.Dfns()
	}
	if !d.check("settings", envErr, "for "+env.User.Username+" in "+env.User.OrgID, "pass --stack with the stack's name, or set the variables named above") {
		return
	}
	if !d.identity(ctx) {
		return
	}
	keyOK := d.loginKey(ctx)
	if offered, reached := d.region(ctx); keyOK && reached && d.enrolment(offered) {
		d.login(ctx)
	} else {
		d.skip("login", "it needs the checks above to pass")
	}
	d.scheduledRuns(ctx)
	d.secrets(ctx)
}

// scheduledRuns is the only check of what the function itself may do: the others go by the operator's own rights.
func (d *doctor) scheduledRuns(ctx context.Context) {
	switch runs := history.ReadLatest(ctx, d.env); runs.State {
	case history.Succeeding:
		d.report(Check{Name: "schedule", Verdict: OK, Detail: runs.Detail})
	case history.Failing:
		d.report(Check{"schedule", Failed, runs.Detail, "correct what the error names (a refusal is of the function's role, and not of you), then run `patrol rotate` with --stack, or wait 5 minutes for the next run"})
	default:
		d.skip("schedule", "not checked: "+runs.Detail)
	}
}

// check reports detail, or else err with its fix, and returns whether all was well.
func (d *doctor) check(name string, err error, detail, fix string) bool {
	switch _, silent := errors.AsType[*pat.NoReplyError](err); {
	case pat.Throttled(err):
		fix = "run doctor again in a minute; if the quota is still used up, find what else in the organisation is using it"
	case errors.Is(err, pat.ErrPartial):
		fix = "look for a proxy that cuts replies short between this machine and Dfns, or else tell Dfns support"
	case silent || pat.Status(err) >= http.StatusInternalServerError:
		fix = "check DFNS_API_URL, this machine's network, and Dfns's status page"
	case outsidePlan(err):
		fix = pat.PlanFix
	case pat.UserDeactivated(err):
		fix = "in the Dfns dashboard, activate patrol's user"
	}
	if err != nil {
		d.report(Check{name, Failed, err.Error(), fix})
	} else {
		d.report(Check{Name: name, Verdict: OK, Detail: detail})
	}
	return err == nil
}

func outsidePlan(err error) bool {
	return pat.Denied(err) && pat.Status(err) == http.StatusPaymentRequired
}

func (d *doctor) skip(name, why string) { d.report(Check{Name: name, Verdict: Skipped, Detail: why}) }

func (d *doctor) identity(ctx context.Context) bool {
	var who string
	out, err := sts.NewFromConfig(d.env.AWS).GetCallerIdentity(ctx, nil)
	if err == nil {
		who = aws.ToString(out.Arn) + " in " + d.env.AWS.Region
	}
	return d.check("AWS identity", err, who, "sign in (`aws sso login`), or set AWS_PROFILE")
}

func (d *doctor) loginKey(ctx context.Context) bool {
	var detail string
	key, err := d.env.LoginKey(ctx)
	if err == nil {
		d.key, detail = key, key.ARN()+", "+key.Algorithm()
	}
	return d.check("login key", err, detail, "inspect it with `aws kms describe-key --key-id "+d.env.LoginKeyID+"`")
}

func (d *doctor) region(ctx context.Context) ([]string, bool) {
	offered, err := d.dfns.Offered(ctx, d.env.User)
	fix := "check DFNS_ORG_ID and DFNS_USERNAME in the dashboard, and that DFNS_API_URL is the organisation's region: https://api.dfns.io or https://api.uae.dfns.io"
	if pat.Status(err) == http.StatusForbidden {
		fix = pat.AddressFix + "; otherwise " + fix
	}
	return offered, d.check("Dfns region", err, d.env.APIURL+" knows this user", fix)
}

func (d *doctor) enrolment(offered []string) bool {
	id, err := pat.PickCredential(offered, d.env.User.CredID, d.key)
	if err == nil && id != pat.CredentialID(d.key) {
		d.skip("enrolment", "Dfns offers credential "+id+", and only a login shows whether it is the login key's")
		return true
	}
	return d.check("enrolment", err, "credential "+id, EnrolSteps)
}

func (d *doctor) login(ctx context.Context) {
	session, err := d.dfns.Login(ctx, d.env.User, d.key)
	fix := EnrolSteps
	switch denial, byAWS := errors.AsType[smithy.APIError](err); {
	case byAWS && d.viaStack && denial.ErrorCode() == "AccessDeniedException":
		d.skip("login", "you may not sign with the login key, and need not: `patrol rotate NAME --force` tries it through the stack")
		d.skip("permissions", "not checked: the user's permissions and the allowed roles are read with a login")
		return
	case byAWS:
		fix = "allow this identity kms:Sign on the login key, or pass --stack"
	case errors.Is(err, pat.ErrSSO):
		fix = "in the Dfns dashboard, edit the user so that SSO is not required"
	case errors.Is(err, pat.ErrSecondFactor):
		err, fix = pat.ErrSecondFactor, pat.SecondFactorFix
	case pat.Status(err) == http.StatusForbidden:
		fix = pat.AddressFix + "; otherwise, " + fix
	}
	if !d.check("login", err, "logged in with the key", fix) {
		return
	}
	d.tokenList(ctx, session)
	d.permissions(ctx, session)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), pat.LogoutTimeout)
	defer cancel()
	if err := session.Logout(ctx); err != nil {
		d.check("logout", err, "", "the session ends by itself; "+askDfns)
	}
}

const assign = "in the Dfns dashboard, assign the user a role that has "

func (d *doctor) tokenList(ctx context.Context, session *pat.Session) {
	tokens, err := session.List(ctx)
	fix := askDfns
	if err == nil {
		d.listing, d.listed = plan.NewListing(tokens), true
	} else if pat.Denied(err) {
		fix = assign + pat.OlderList
	}
	d.check("token list", err, "the user can list its "+text.Count(len(tokens), "token"), fix)
}

// judgeOperations says whether a user who holds these operations can rotate. An
// archive cannot be tried without a change, so an older deployment is known by its
// app id, or by the older names of the operations that create a token.
func judgeOperations(held []string, hasAppID bool) (detail, fix string, err error) {
	switch {
	case !pat.CanCreate(held):
		return "", assign + "Auth:Pats:Create or, on an older deployment, " + pat.OlderCreate, errors.New("the user cannot create tokens")
	case slices.Contains(held, pat.OlderArchive):
		return "the user can create and archive tokens", "", nil
	case hasAppID || !slices.Contains(held, "Auth:Pats:Create"):
		return "", assign + pat.OlderArchive, errors.New("this looks like an older Dfns deployment, where the user cannot archive tokens")
	}
	return "the user can create tokens (an older deployment would also want " + pat.OlderArchive + ", to archive them)", "", nil
}

// permissions compares the user with each allowed role: a token can do only what both can.
func (d *doctor) permissions(ctx context.Context, session *pat.Session) {
	held, err := operationsOf(ctx, session)
	if d.unreadable("permissions", err) {
		return
	}
	detail, fix, err := judgeOperations(held, d.env.AppID != "")
	d.check("permissions", err, detail, fix)

	for _, id := range d.env.AllowedRoles {
		role, err := session.Role(ctx, id)
		if pat.Absent(err) {
			d.check("role", fmt.Errorf("there is no role %s in Dfns", id), "", "copy the role's id from the dashboard into PATROL_ALLOWED_PERMISSION_IDS")
			continue
		} else if d.unreadable("role", err) {
			continue
		}
		if role.Operations == nil {
			d.skip("role", "not checked: Dfns did not give the operations of "+id)
			continue
		}
		problem, fix := catalog.PATWarning(role.Operations)
		if problem != "" {
			d.report(Check{"role", OK, fmt.Sprintf("%s (%s) %s", role.Name, id, problem), fix})
		}
		// What no token can use is not worth giving to the user.
		lacking := slices.DeleteFunc(role.Operations, func(op string) bool { return slices.Contains(held, op) || catalog.BarredToPATs(op) })
		if len(lacking) > 0 {
			err = fmt.Errorf("%s (%s) has operations that the user lacks, so its tokens will too", role.Name, id)
		} else if problem != "" {
			continue
		}
		d.check("role", err, fmt.Sprintf("%s (%s) is within the user's permissions", role.Name, id), assign+text.Some(lacking, 20))
	}
}

func (d *doctor) unreadable(name string, err error) bool {
	switch {
	case outsidePlan(err):
		d.skip(name, "reading users or roles is outside the organisation's Dfns plan")
	case pat.Denied(err):
		d.skip(name, "checking this needs Auth:Users:Read and Permissions:Read")
	case err != nil:
		d.check(name, err, "", askDfns)
	}
	return err != nil
}

func operationsOf(ctx context.Context, session *pat.Session) ([]string, error) {
	user, err := session.Account(ctx, session.Claims().UserID)
	held := user.Operations
	for _, role := range user.Roles {
		if role.Operations == nil && err == nil {
			role, err = session.Role(ctx, role.ID)
		}
		held = append(held, role.Operations...)
	}
	return held, err
}
