import { randomBytes } from 'node:crypto';

import { unauthorized } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { refusal } from '../../../lib/errors';
import { assertSameOrigin } from '../access/origin';
import { returnTo } from '../access/redirect';
import { stringifyData, type Ticket } from '../cookie/envelope';
import { toLoginSettings } from '../settings';
import { logOutage } from '../stores/outage';
import type { Strategy } from '../strategy';
import type { Session } from '../types';
import { resume } from './resume';
import { visitOf, type Visit } from './visit';

export function createSession(request: Request, strategy: Strategy): Session {
    const visit = visitOf(request, strategy);

    return {
        login: (data, options) => login(request, visit, data, options),
        update: (data) => update(request, visit, data),
        logout: () => logout(request, visit),
        returnTo
    };
}

async function login(request: Request, visit: Visit, data: unknown, options: unknown): Promise<void> {
    const { strategy } = visit;
    assertSameOrigin(request, strategy);

    const { maxAge = strategy.settings.maxAge, persistent } = toLoginSettings(options);
    const now = Date.now();
    const ticket = { id: randomBytes(16).toString('base64url'), json: stringifyData(data), exp: now + maxAge, seen: now, persistent };
    await visit.issue(await inCurrentGeneration(request, strategy, ticket));
}

async function update(request: Request, visit: Visit, data: unknown): Promise<void> {
    const { strategy } = visit;
    const json = stringifyData(data);

    if (visit.ticket === undefined) {
        await resume(request, visit);
    }

    const current = visit.ticket;
    if (!current) {
        throw refusal(request, unauthorized('No session to update', 'iron-cookie'), 'IRONBOUND_NO_SESSION', 'update() was called without a live session');
    }

    // The generation stays, or an update under way during revokeAll would bring the session back.
    const ticket = { ...current, json, seen: Date.now() };
    const isSameUser = strategy.revocation?.isSameUser(current, ticket) ?? true;
    await visit.issue(isSameUser ? ticket : await inCurrentGeneration(request, strategy, ticket));
}

async function logout(request: Request, visit: Visit): Promise<void> {
    const { strategy } = visit;
    const { revocation } = strategy;
    assertSameOrigin(request, strategy);

    if (revocation) {
        const tickets = await presentedTickets(request, strategy);
        await logOutage(request, Promise.all(tickets.map((ticket) => revocation.revoke(ticket))));
    }

    visit.end();
}

/** Read from the header, because the route may have no auth. An idle cookie counts too: a copy may have been renewed. */
async function presentedTickets(request: Request, strategy: Strategy): Promise<Ticket[]> {
    const { seals } = strategy;
    const results = await Promise.all(strategy.cookiesIn(request).map(async (value) => seals.remembered(value) ?? await seals.open(value)));
    return results.flatMap((opened) => (typeof opened !== 'string' && opened.ticket.exp > Date.now() ? [opened.ticket] : []));
}

async function inCurrentGeneration(request: Request, { revocation }: Strategy, ticket: Ticket): Promise<Ticket> {
    return revocation ? { ...ticket, gen: await logOutage(request, revocation.generation(ticket)) } : ticket;
}
