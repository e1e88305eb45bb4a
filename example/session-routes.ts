import type { Request, ResponseToolkit, ServerRoute } from '@hapi/hapi';
import Joi from 'joi';

import { checkPassword } from './accounts';

interface LoginForm {
    login: string;
    password: string;
    next?: string;
    remember?: string;
}

const field = Joi.string().allow('').max(2000);
const loginForm = Joi.object({ login: field.default(''), password: field.default(''), next: field, remember: field });

async function logOut(request: Request, h: ResponseToolkit) {
    await request.session().logout();
    await request.session().flash('Signed out.');

    // Asks the browser to delete the private pages that it has stored.
    return h.redirect('/').code(303).header('clear-site-data', '"cache"');
}

export const sessionRoutes: ServerRoute[] = [
    {
        method: 'GET',
        path: '/login',
        options: { plugins: { cacheable: true, template: { name: 'login', json: false } } },
        handler: (request) => ({ next: request.session().returnTo(request.query.next, '/dashboard') })
    },
    {
        method: 'POST',
        path: '/login',
        options: { validate: { payload: loginForm }, plugins: { cacheable: 'no-store' } },
        handler: async (request, h) => {
            const { login, password, next = request.query.next, remember } = request.payload as LoginForm;
            const session = request.session();
            const target = session.returnTo(next, '/dashboard');

            const user = await checkPassword(login, password);
            if (!user) {
                const form = { login, remember, next: target, message: 'Wrong login or password.' };
                return h.response(form).template('login').code(401).header('www-authenticate', 'iron-cookie');
            }

            await session.login(user, remember ? { maxAge: '30d' } : { persistent: false });
            return h.redirect(target).code(303);
        }
    },
    { method: 'POST', path: '/logout', handler: logOut },
    {
        method: 'POST',
        path: '/logout-everywhere',
        options: { auth: 'session' },
        handler: async (request, h) => {
            await request.server.auth.api.session!.revokeAll(request.auth.credentials.login!);
            return logOut(request, h);
        }
    }
];
