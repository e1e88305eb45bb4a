import Boom from '@hapi/boom';
import type { Request, ServerRoute } from '@hapi/hapi';
import Joi from 'joi';

import { showForm, type CachePolicy } from '../index';
import type { Changes, Contract, Contracts } from './contracts';
import { SIGNED_IN_CSP } from './csp';

const changes = Joi.object({
    title: Joi.string().trim().max(80).messages({ 'string.empty': 'Give the contract a title.', 'string.max': 'Keep the title to {#limit} characters.' }),
    notes: Joi.string().allow('').max(2000).messages({ 'string.max': 'Keep the notes to {#limit} characters.' })
});

export function contractRoutes(contracts: Contracts): ServerRoute[] {
    // One version serves both ends: 304 for a reader, 412 for a writer who comes second.
    const versioned: CachePolicy = { privacy: 'private', noCache: true, etag: (request) => contracts.find(request.params.id)?.version };

    const load = (request: Request) => {
        const contract = contracts.find(request.params.id);
        if (!contract) {
            throw Boom.notFound('There is no such contract.');
        }

        return contract;
    };

    const save = async (request: Request, contract: Contract, edited: Changes) => {
        const saved = contracts.save(contract, edited);

        // The edit stands even if a cache cannot be told.
        await request.server.purge('home').catch((err: Error) => request.log(['purge', 'error'], err));
        return saved;
    };

    return [
        {
            method: 'GET',
            path: '/dashboard',
            options: { auth: 'session', plugins: { cacheable: 'private, no-cache', template: 'dashboard', blankie: SIGNED_IN_CSP } },
            handler: (request) => ({ login: request.auth.credentials.login, contracts: contracts.all() })
        },
        {
            method: 'GET',
            path: '/contracts/{id}',
            options: { auth: 'session', plugins: { cacheable: versioned, template: 'contract', blankie: SIGNED_IN_CSP } },
            handler: load
        },
        {
            method: 'PUT',
            path: '/contracts/{id}',
            options: { auth: 'session', validate: { payload: changes }, plugins: { cacheable: versioned } },
            handler: (request) => {
                if (!request.headers['if-match']) {
                    throw Boom.preconditionRequired('Send the contract\'s ETag as If-Match.');
                }

                return save(request, load(request), request.payload as Changes);
            }
        },
        {
            // A form cannot send If-Match, so it carries the version in a field.
            method: 'POST',
            path: '/contracts/{id}',
            options: {
                auth: 'session',
                validate: { payload: changes.keys({ version: Joi.number().required() }), options: { abortEarly: false }, failAction: showForm('invalid') },
                plugins: { cacheable: versioned, blankie: SIGNED_IN_CSP }
            },
            handler: async (request, h) => {
                const current = load(request);
                const { version, ...mine } = request.payload as Changes & { version: number };
                if (version !== current.version) {
                    return h.response({ current, mine }).template('conflict').code(412);
                }

                await save(request, current, mine);
                await request.session().flash('Saved.');
                return h.redirect(`/contracts/${current.id}`).code(303);
            }
        }
    ];
}
