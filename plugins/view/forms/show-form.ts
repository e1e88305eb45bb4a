import { badRequest, type Boom } from '@hapi/boom';
import type { Lifecycle, Request, ResponseToolkit } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { HTMX_HEADERS } from '../../../lib/http/clients';
import { preferredFormat } from '../preference';
import { chosenOf, errorsOf, valuesOf, type Problem } from './fields';

const FORM_NAME = Symbol('form');
const FIELD_ERRORS = Symbol('field errors');

type Load = (request: Request) => object | Promise<object>;

interface ValidationError extends Boom {
    details?: Problem[];
}

/**
 * A `failAction` that shows a form again. A browser gets the template with 422 and the entity `{ values, errors, chosen }`.
 * Any other client gets Boom's 400 with the same `errors`.
 *
 * `load` gives what else the form needs, such as the options of a select. It runs only for a client that gets the form.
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

    const failAction = async (request: Request, h: ResponseToolkit, err?: Error) => {
        const error = err as ValidationError;
        const { validation } = error.output.payload as { validation?: { source: string } };
        if (!validation) {
            throw error;
        }

        // Headers, cookies and path parameters are no form, and their messages could quote a secret.
        const refused = badRequest(`Invalid request ${validation.source} input`);
        if (validation.source !== 'payload' && validation.source !== 'query') {
            throw refused;
        }

        const errors = errorsOf(Array.isArray(error.details) ? error.details : [{ path: [], message: error.message }]);
        if (preferredFormat(request) !== 'html') {
            Object.assign(refused.output.payload, { validation, errors: { ...errors } });
            refused.output.headers.vary = ['Accept', ...HTMX_HEADERS].join(', ');
            throw Object.assign(refused, { [FIELD_ERRORS]: true });
        }

        const values = valuesOf(request.orig[validation.source]);
        const loaded = load && (await callLoad(request, load));
        return h
            .response({ ...loaded, values, errors, chosen: chosenOf(values) })
            .template(name)
            .code(422)
            .takeover();
    };

    return Object.assign(failAction, { [FORM_NAME]: name });
}

/** The template that a `failAction` shows, if `showForm` made it. */
export function formNameOf(failAction: unknown): string | undefined {
    return (failAction as { [FORM_NAME]?: string })[FORM_NAME];
}

/** Whether the error is the 400 that `showForm` gives a client in place of the form. An error page would lose its messages. */
export function hasFieldErrors(error: Boom): boolean {
    return FIELD_ERRORS in error;
}

async function callLoad(request: Request, load: Load): Promise<object> {
    const loaded: unknown = await load(request);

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
