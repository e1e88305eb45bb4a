import { badRequest, type Boom } from '@hapi/boom';
import type { Lifecycle, Request, ResponseToolkit } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { HTMX_HEADERS } from '../../../lib/http/clients';
import type { RequestFunction } from '../../../lib/options';
import { preferredFormat } from '../binding';
import { chosenOf, valuesOf } from './fields';
import { errorsOf, logFailure, reportOf, type Validation } from './problems';

const FORM_NAME = Symbol('form');
const FIELD_ERRORS = Symbol('field errors');

const TOO_LARGE = 'This is too large to accept. Send less text, or a smaller file.';

type Load = RequestFunction<object | Promise<object>>;

/**
 * A `failAction` that shows a form again. A browser gets the template with 422 and the entity `{ values, errors, chosen }`.
 * Any other client gets Boom's 400 with the same `errors`.
 *
 * As a route's `payload.failAction`, it shows a browser the empty form for a payload over `maxBytes`, without calling `load`.
 *
 * `load` gives what else the form needs, such as the options of a select. It runs only for a client that gets the form.
 * Only its result's own fields are copied, so put an ORM row under a name, as `{ contract: row }`.
 * hapi validates before `onPreHandler` and `pre`, so an access check in one of those has not run by then.
 *
 * @example
 * validate: { payload: schema, options: { abortEarly: false }, failAction: showForm('edit', async () => ({ teams: await allTeams() })) }
 */
export function showForm(name: string, load?: Load): Lifecycle.Method {
    if (typeof name !== 'string' || !name) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', "showForm() takes a template's name");
    }

    if (load !== undefined && typeof load !== 'function') {
        throw new CodedError('IRONBOUND_INVALID_OPTION', "showForm()'s second argument must be a function");
    }

    const show = (h: ResponseToolkit, errors: object, submitted?: unknown, loaded?: object) => {
        const values = valuesOf(submitted);
        return h
            .response({ ...loaded, values, errors, chosen: chosenOf(values) })
            .template(name)
            .code(422)
            .takeover();
    };

    const failAction = async (request: Request, h: ResponseToolkit, err?: Error) => {
        const error = err as Boom;
        const { validation } = error.output.payload as { validation?: Validation };
        const wantsForm = preferredFormat(request) === 'html';

        if (!validation) {
            // hapi reads the payload before any access check. So `load` is not called, and the template's own text needs the scope.
            if (error.output.statusCode === 413 && wantsForm && request.route.auth.access(request)) {
                return show(h, errorsOf([{ path: [], message: TOO_LARGE }]));
            }

            throw error;
        }

        const { source } = validation;
        const { errors, keys, failure } = reportOf(request, error, validation);
        const refused = badRequest(`Invalid request ${source} input`);

        // Headers, cookies and path parameters are no form, and their messages could put a secret into the answer or the log.
        const isForm = source === 'payload' || source === 'query';
        if (failure !== undefined) {
            logFailure(request, isForm ? failure : `The validator of the request's ${source} has failed`);
        }

        if (!isForm) {
            throw refused;
        }

        if (wantsForm) {
            return show(h, errors, request.orig[source], load && (await callLoad(request, load)));
        }

        Object.assign(refused.output.payload, {
            validation: { source, keys },
            errors: { ...errors }
        });
        refused.output.headers.vary = ['Accept', ...HTMX_HEADERS].join(', ');
        throw Object.assign(refused, { [FIELD_ERRORS]: true });
    };

    return Object.assign(failAction, { [FORM_NAME]: name });
}

/** The template that a `failAction` shows, if `showForm` made it. */
export function formNameOf(failAction: unknown): string | undefined {
    return (failAction as { [FORM_NAME]?: string } | undefined)?.[FORM_NAME];
}

/** Whether the error is the 400 that `showForm` gives a client in place of the form. An error page would lose its messages. */
export function hasFieldErrors(error: Boom): boolean {
    return FIELD_ERRORS in error;
}

async function callLoad(request: Request, load: Load): Promise<object> {
    const loaded: unknown = await Promise.resolve(load(request));

    // As with a handler, to return an error is to throw it.
    if (loaded instanceof Error) {
        throw loaded;
    }

    if (typeof loaded !== 'object' || loaded === null || Array.isArray(loaded)) {
        throw new CodedError(
            'IRONBOUND_INVALID_RESULT',
            "showForm()'s load function must return an object with named fields"
        );
    }

    return loaded;
}
