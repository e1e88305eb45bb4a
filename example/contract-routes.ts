import Boom from '@hapi/boom';
import type { Request, ServerRoute } from '@hapi/hapi';
import Joi from 'joi';

import type { CachePolicy } from '../index';
import type { Changes, Contracts } from './contracts';

const changes = Joi.object({ title: Joi.string().trim().max(80), notes: Joi.string().allow('').max(2000) });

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

    return [
        {
            method: 'GET',
            path: '/dashboard',
            options: { auth: 'session', plugins: { cacheable: 'private, no-cache', template: 'dashboard' } },
            handler: (request) => ({ login: request.auth.credentials.login, contracts: contracts.all() })
        },
        {
            method: 'GET',
            path: '/contracts/{id}',
            options: { auth: 'session', plugins: { cacheable: versioned, template: 'contract' } },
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

                return contracts.save(load(request), request.payload as Changes);
            }
        },
        {
            // A form cannot send If-Match, so it carries the version in a field.
            method: 'POST',
            path: '/contracts/{id}',
            options: { auth: 'session', validate: { payload: changes.keys({ version: Joi.number().required() }) }, plugins: { cacheable: versioned } },
            handler: (request, h) => {
                const current = load(request);
                const { version, ...mine } = request.payload as Changes & { version: number };
                if (version !== current.version) {
                    return h.response({ current, mine }).template('conflict').code(412);
                }

                return h.redirect(`/contracts/${contracts.save(current, mine).id}`).code(303);
            }
        }
    ];
}
