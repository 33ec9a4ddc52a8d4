// Drives the simulator with Expo's own SDK. EXPO_BASE_URL and EXPO_ACCESS_TOKEN lead to it.
import assert from 'node:assert/strict';
import {Expo} from 'expo-server-sdk';

const expo = new Expo({accessToken: process.env.EXPO_ACCESS_TOKEN, retryMinTimeout: 1});
const token = name => `ExponentPushToken[${name}]`;
const tokens = (name, count) => Array.from({length: count}, (_, i) => token(name + i));

// 150 recipients make two chunks, each long enough for the SDK to compress it.
const tickets = [];
for (const chunk of expo.chunkPushNotifications([{to: tokens('a', 150), title: 'From the SDK', sound: 'default', data: {k: 1}}])) {
  tickets.push(...await expo.sendPushNotificationsAsync(chunk));
}
const receipts = await expo.getPushNotificationReceiptsAsync(tickets.map(ticket => ticket.id));
assert.equal(Object.values(receipts).filter(receipt => receipt.status === 'ok').length, 150);

const [gone, late, silent] = await expo.sendPushNotificationsAsync(['gone', 'late-gone', 'no-receipt'].map(name => ({to: token(name), body: 'B'})));
assert.equal(gone.details.error, 'DeviceNotRegistered');
const lateReceipts = await expo.getPushNotificationReceiptsAsync([late.id, silent.id]);
assert.deepEqual(Object.keys(lateReceipts), [late.id]);
assert.equal(lateReceipts[late.id].details.error, 'DeviceNotRegistered');

await assert.rejects(expo.sendPushNotificationsAsync([{to: [token('a'), token('other')]}]), {
  code: 'PUSH_TOO_MANY_EXPERIENCE_IDS',
  details: {'@pushrelay/app': [token('a')], '@pushrelay/other': [token('other')]},
});
await assert.rejects(expo.sendPushNotificationsAsync([{to: tokens('a', 101)}]), {code: 'PUSH_TOO_MANY_NOTIFICATIONS'});
await assert.rejects(expo.sendPushNotificationsAsync([{to: token('a'), badge: '1'}]), {code: 'VALIDATION_ERROR'});
await assert.rejects(expo.getPushNotificationReceiptsAsync(Array(1001).fill(late.id)), {code: 'PUSH_TOO_MANY_RECEIPTS'});
await assert.rejects(new Expo().sendPushNotificationsAsync([{to: token('a')}]), {code: 'UNAUTHORIZED', statusCode: 403});
await assert.rejects(async () => {
  for (let i = 0; i < 200; i++) await expo.sendPushNotificationsAsync([{to: tokens('gone', 100)}]);
}, {code: 'TOO_MANY_REQUESTS', statusCode: 429});
