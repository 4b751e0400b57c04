import { type Address, address } from 'verticle';

export interface Country {
  code: string;
  name: string;
}

export interface Island {
  name: string;
  country: Country;
}

export const listIslands: Address<void, Island[]> = address('atlas.islands');
export const listCountries: Address<void, Country[]> = address('atlas.countries');
export const findCountry: Address<string, Country> = address('atlas.country');
